import type { ModulesContainer } from '@nestjs/core';
import { type ConfigSources, SourceMerger } from '../../config/source-merger.js';
import type { ConfigProblem } from '../../core/errors.js';
import { withBareDurations } from '../../pipeline/define/bare-durations.js';
import type { Registry } from '../../pipeline/resolve/registry.js';
import type { ResolvedPipeline } from '../../pipeline/resolve/resolved-pipeline.js';
import type { Findings } from '../../pipeline/resolve/review.js';
import { injectedPipelines, membersOf } from '../discovery.js';
import type { Binder } from '../methods/binder.js';
import { warnings } from '../methods/method-warnings.js';
import { endlessQueues } from '../../pipeline/resolve/endless-queues.js';
import { Definitions } from './definitions.js';
import type { Load } from './lazy-load.js';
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
  /** Pipelines that the application's classes ask for, and who needs each. */
  readonly needed = new RollbackMap<string, string>();

  constructor(
    private readonly config: RootConfig,
    private readonly registry: Registry,
    private readonly binder: Binder,
    private readonly modules: ModulesContainer,
  ) {
    this.definitions = new Definitions(config.options);
    for (const { wrapper } of membersOf(modules)) {
      for (const name of injectedPipelines(wrapper)) this.needed.set(name, String(wrapper.name));
    }
    binder.discover(false);
    this.definitions.discover(modules);
  }

  get registrations(): RollbackMap<unknown, unknown>[] {
    return [this.definitions.features, this.binder.known, this.needed];
  }

  /** Takes out what other loads have yet to complete. Returns what puts it back. */
  setAsideOtherLoads(load: Load): (() => void)[] {
    const features = this.definitions.features.setAside((feature) => load.has(feature));
    // Without a feature to wait for, the others have been accepted or rolled back already.
    if (!features) return [];
    const classes = this.binder.known.setAside((prototype) => load.has(prototype));
    // Nothing tells whose these are, so they wait for the last load.
    const needed = this.needed.setAside(() => false);
    return [features, classes, needed].filter((putBack) => putBack !== undefined);
  }

  validate(given: ConfigSources): ValidationResult {
    const sources = this.config.testHooks?.sources(given) ?? given;
    const { classes, methods } = this.binder;
    const problems = [...this.config.problems];
    const inFile = sources.file?.patches.map(({ name }) => name);
    const inCode = withBareDurations(
      [...this.definitions.declare(problems), ...classes.flatMap((bound) => bound.declare())],
      inFile,
    );
    const merger = new SourceMerger(inCode, sources);
    const needs = new Map(this.needed);
    for (const { name, path } of this.definitions.needs) needs.getOrInsert(name, path);
    const needed = this.definitions.complete ? [...needs.keys()] : undefined;
    const resolver = this.registry.resolve(
      this.config.testHooks?.declared(merger.pipelines, needed) ?? merger.pipelines,
    );
    for (const [name, user] of needs) resolver.require(name, user);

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
    const strategiesOf = new Map(resolver.resolved.map((it) => [it.declared.name, it.strategies]));
    return {
      resolved: resolver.resolved,
      problems,
      unmatched: merger.unmatched,
      warnings: [
        ...merger.warnings,
        ...resolver.warnings.map(merger.locate),
        ...methods.flatMap((it) => warnings(it, strategiesOf.get(it.name) ?? [], this.modules)),
        ...(this.config.settings.propagation?.reentry ? [] : endlessQueues(resolver.resolved)),
      ],
    };
  }
}
