import type { ModulesContainer } from '@nestjs/core';
import { type ConfigSources, SourceMerger } from '../../config/source-merger.js';
import type { ConfigProblem } from '../../core/errors.js';
import { withBareDurations } from '../../pipeline/define/bare-durations.js';
import type { Registry } from '../../pipeline/resolve/registry.js';
import type { ResolvedPipeline } from '../../pipeline/resolve/resolved-pipeline.js';
import type { Findings } from '../../pipeline/resolve/review.js';
import { injectedPipelines, membersOf } from '../discovery.js';
import type { Binder } from '../methods/binder.js';
import { warnings } from '../methods/method-checks.js';
import { endlessQueues } from '../../pipeline/resolve/endless-queues.js';
import { Definitions } from './definitions.js';
import { RollbackMap } from './rollback-map.js';
import type { RootConfig } from './root-config.js';

export interface ValidationResult extends Findings {
  /** The pipelines that have no problem. */
  readonly resolved: readonly ResolvedPipeline[];
  /** Settings for pipelines that do not exist, or not yet. */
  readonly unmatched: readonly ConfigProblem[];
}

/**
 * Gathers an application's pipelines from code, decorators and other sources, and checks them
 * together.
 */
export class AppValidator {
  readonly definitions: Definitions;
  /** Pipelines that the application cannot do without, and who needs each. */
  readonly needed = new RollbackMap<string, string>();

  constructor(
    private readonly config: RootConfig,
    private readonly registry: Registry,
    private readonly binder: Binder,
    modules: ModulesContainer,
  ) {
    this.definitions = new Definitions(config.options, modules);
    for (const { wrapper } of membersOf(modules)) {
      for (const name of injectedPipelines(wrapper)) this.needed.set(name, String(wrapper.name));
    }
    binder.discover(false);
    this.definitions.discover();
  }

  get registrations(): RollbackMap<unknown, unknown>[] {
    return [this.definitions.features, this.binder.known, this.needed];
  }

  validate(given: ConfigSources): ValidationResult {
    const sources = this.config.testHooks?.sources(given) ?? given;
    const { classes } = this.binder;
    const problems = [...this.config.problems];
    const inFile = sources.file?.patches.map(({ name }) => name);
    const inCode = withBareDurations(
      [...this.definitions.declare(problems), ...classes.flatMap((bound) => bound.declare())],
      inFile,
    );
    const merger = new SourceMerger(inCode, sources);
    const needed = this.definitions.complete ? [...this.needed.keys()] : undefined;
    const resolver = this.registry.resolve(
      this.config.testHooks?.declared(merger.pipelines, needed) ?? merger.pipelines,
    );
    for (const [name, user] of this.needed) resolver.require(name, user);

    // If a source could not be read, hide "unknown pipeline" problems: the read error is their
    // cause.
    const unread = [sources.file, sources.envVars].some(
      (source) => source?.problems.length && source.patches.length === 0,
    );
    const relevant = resolver.problems.filter(({ code }) => !unread || code !== 'UNKNOWN_PIPELINE');
    problems.push(
      ...merger.problems,
      ...relevant.map(merger.locate),
      ...classes.flatMap((bound) => bound.problems()),
    );
    const methods = classes.flatMap((bound) => [...bound.methods.values()]);
    return {
      resolved: resolver.resolved,
      problems,
      unmatched: merger.unmatched,
      warnings: [
        ...merger.warnings,
        ...resolver.warnings.map(merger.locate),
        ...methods.flatMap(warnings),
        ...(this.config.settings.propagation?.reentry ? [] : endlessQueues(resolver.resolved)),
      ],
    };
  }
}
