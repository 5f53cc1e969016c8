import type { ModulesContainer } from '@nestjs/core';
import { type ConfigSources, SourceMerger } from '../../config/source-merger.js';
import type { ConfigProblem } from '../../core/errors.js';
import type { Registry } from '../../pipeline/resolve/registry.js';
import type { Resolver } from '../../pipeline/resolve/resolver.js';
import type { Findings } from '../../pipeline/resolve/review.js';
import { injectedPipelines, membersOf } from '../discovery.js';
import type { Binder } from '../methods/binder.js';
import { warnings } from '../methods/method-checks.js';
import { Definitions } from './definitions.js';
import { RollbackMap } from './rollback-map.js';
import type { RootConfig } from './root-config.js';

export interface ValidationResult extends Findings {
  readonly plan: Resolver;
  /** Settings for pipelines that do not exist, or not yet. */
  readonly unmatched: readonly ConfigProblem[];
}

/** Gathers all that an application asks of its pipelines, and works out what that would come to. */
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
    const inCode = [
      ...this.definitions.declare(problems),
      ...classes.flatMap((bound) => bound.declare()),
    ];
    const merger = new SourceMerger(inCode, sources);
    const needed = this.definitions.complete ? [...this.needed.keys()] : undefined;
    const plan = this.registry.plan(
      this.config.testHooks?.declared(merger.pipelines, needed) ?? merger.pipelines,
    );
    for (const [name, user] of this.needed) plan.require(name, user);

    // When a source cannot be read, whatever is missing for want of it is no news.
    const unread = [sources.file, sources.envVars].some(
      (source) => source?.problems.length && source.patches.length === 0,
    );
    const resolved = plan.problems.filter(
      ({ message }) => !unread || !message.startsWith('unknown pipeline'),
    );
    problems.push(
      ...merger.problems,
      ...resolved.map(merger.locate),
      ...classes.flatMap((bound) => bound.problems()),
    );
    const methods = classes.flatMap((bound) => [...bound.methods.values()]);
    return {
      plan,
      problems,
      unmatched: merger.unmatched,
      warnings: [
        ...merger.warnings,
        ...plan.warnings.map(merger.locate),
        ...methods.flatMap(warnings),
      ],
    };
  }
}
