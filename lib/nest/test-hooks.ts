import type { ModulesContainer } from '@nestjs/core';
import type { ConfigSources } from '../config/source-merger.js';
import type { ConfigProblem } from '../core/errors.js';
import type { DeclaredPipeline } from '../pipeline/define/declared-pipeline.js';
import type { Layout } from '../pipeline/run/engine.js';
import type { Runtime } from './runtime/runtime.js';

/** Where the testing module changes an application. None of it runs during a call. */
export interface TestHooks {
  /** The options to run with, given the root module's. */
  options(root: unknown, problems: ConfigProblem[]): unknown;
  /** What to lay over the definitions in code. */
  sources(found: ConfigSources): ConfigSources;
  /** The entries to plan. @param needed Absent while more definitions may come. */
  declared(found: DeclaredPipeline[], needed: string[] | undefined): DeclaredPipeline[];
  /** What a checked pipeline really runs. */
  layout(resolved: Layout): Layout;
  /** Called once the runtime exists, before any call. */
  attach(runtime: Runtime): void;
}

/** Held in the container as a value, so that it can be found before anything is built. */
export interface TestHooksSource {
  hooksFor(modules: ModulesContainer): TestHooks;
}
