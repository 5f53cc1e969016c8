import type { ModulesContainer } from '@nestjs/core';
import type { ConfigSources } from '../config/source-merger.js';
import type { ConfigProblem } from '../core/errors.js';
import type { CacheStore } from '../core/results/cache-store.js';
import type { CheckedStrategy } from '../core/strategy-type.js';
import type { DeclaredPipeline } from '../pipeline/define/declared-pipeline.js';
import type { ResolvedPipeline } from '../pipeline/resolve/resolved-pipeline.js';
import { Engine } from '../pipeline/run/engine.js';
import type { AppView } from './inspect.js';
import { UNBOUND_RULES } from './tokens.js';

/** Where the testing module changes an application. None of it runs during a call. */
export interface TestHooks {
  /** The options to run with, given the root module's. */
  options(root: unknown, problems: ConfigProblem[]): unknown;
  /** The sources of configuration to use in place of those that were found. */
  sources(found: ConfigSources): ConfigSources;
  /** The pipelines to resolve. @param needed Absent while more definitions may come. */
  declared(found: DeclaredPipeline[], needed: string[] | undefined): DeclaredPipeline[];
  /** Pipelines are checked as usual, but run no strategy. */
  readonly bypass: boolean;
  /**
   * What makes the strategy's instances. It must be the same function each time, or state is lost.
   */
  create(strategy: CheckedStrategy): CheckedStrategy['create'];
  /** What takes the place of the `store` of this pipeline's caches, if anything does. */
  cacheStore(pipeline: string | undefined): CacheStore | undefined;
  /** Called once the runtime exists, before any call. */
  attach(app: AppView): void;
}

/** Held in the container as a value, so that it can be found before anything is built. */
export interface TestHooksSource {
  hooksFor(modules: ModulesContainer): TestHooks;
}

/** What a valid pipeline really runs under these hooks. */
export function underTest(resolved: ResolvedPipeline, hooks: TestHooks): ResolvedPipeline {
  if (hooks.bypass)
    return { ...resolved, links: [], partitionBy: undefined, priorityBy: undefined };
  const links = resolved.links.map((link) =>
    link instanceof Engine ? link : { ...link, create: hooks.create(link) },
  );
  return { ...resolved, links };
}

/** What a test has asked for instances that belong to no application. */
export interface UnboundRules {
  /** Their methods run as written. */
  readonly bypass?: boolean;
  /** State that was made under another generation is dropped. */
  readonly generation?: symbol;
}

// Global, because a set-up file and a test may load different builds, or the same one twice.
const shared = globalThis as unknown as Record<symbol, UnboundRules | undefined>;

export function unboundRules(): UnboundRules | undefined {
  return shared[UNBOUND_RULES];
}

export function changeUnboundRules(change: UnboundRules): void {
  shared[UNBOUND_RULES] = { ...unboundRules(), ...change };
}
