import type { ModulesContainer } from '@nestjs/core';
import type { ConfigSources } from '../../config/source-merger.js';
import { validate, type Validation } from '../../config/validate.js';
import { withBareDurations } from '../../pipeline/define/bare-durations.js';
import type { DeclaredPipeline } from '../../pipeline/define/declared-pipeline.js';
import type { Registry } from '../../pipeline/resolve/registry.js';
import { injectedPipelines, membersOf } from '../discovery.js';
import type { Binder } from '../methods/binder.js';
import { warnings } from '../methods/method-warnings.js';
import { Definitions } from './definitions.js';
import type { Load } from './lazy-load.js';
import { RollbackMap } from './rollback-map.js';
import type { RootConfig } from './root-config.js';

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

  /** @param more Further definitions, which the command line has in place of those that it cannot see. */
  validate(given: ConfigSources, more: readonly DeclaredPipeline[] = []): Validation {
    const { testHooks, settings } = this.config;
    const sources = testHooks?.sources(given) ?? given;
    const { classes, methods } = this.binder;
    const problems = [...this.config.problems];
    const inFile = sources.file?.patches.map(({ name }) => name);
    const inCode = withBareDurations(
      [...this.definitions.declare(problems), ...more, ...classes.flatMap((it) => it.declare())],
      inFile,
    );
    const needs = new Map(this.needed);
    for (const { name, path } of this.definitions.needs) needs.getOrInsert(name, path);
    const needed = this.definitions.complete ? [...needs.keys()] : undefined;

    const result = validate(inCode, sources, {
      hasReentry: settings.propagation?.reentry ?? false,
      resolve: (pipelines) => {
        const resolver = this.registry.resolve(testHooks?.declared(pipelines, needed) ?? pipelines);
        for (const [name, user] of needs) resolver.require(name, user);
        return resolver;
      },
      moreWarnings: (resolved) => {
        const strategiesOf = new Map(resolved.map((it) => [it.declared.name, it.strategies]));
        return methods.flatMap((it) => warnings(it, strategiesOf.get(it.name) ?? [], this.modules));
      },
    });
    problems.push(...result.problems, ...classes.flatMap((bound) => bound.problems()));
    return { ...result, problems };
  }
}
