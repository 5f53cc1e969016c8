import type { ModulesContainer } from '@nestjs/core';
import type { Layers } from '../config/layering.js';
import type { ConfigProblem } from '../core/errors.js';
import type { Layout } from '../pipeline/engine.js';
import type { Entry } from '../pipeline/entry.js';
import type { Runtime } from './runtime.js';

/** Where the testing module changes an application. None of it runs during a call. */
export interface TestHooks {
  /** The options to run with, given the root module's. */
  options(root: unknown, problems: ConfigProblem[]): unknown;
  /** What to lay over the definitions in code. */
  layers(found: Layers): Layers;
  /** The entries to plan. @param needed Absent while more definitions may come. */
  entries(found: Entry[], needed: string[] | undefined): Entry[];
  /** What a checked pipeline really runs. */
  layout(planned: Layout): Layout;
  /** Called once the runtime exists, before any call. */
  attach(runtime: Runtime): void;
}

/** Held in the container as a value, so that it can be found before anything is built. */
export interface TestHooksSource {
  hooksFor(modules: ModulesContainer): TestHooks;
}
