import type { Pipeline } from '../pipeline/pipeline.js';
import { isBindable } from './methods/binding.js';
import type { PipelineName } from './pipeline-names.js';
import type { Runtime } from './runtime/runtime.js';

/** Gives the application's pipelines by name. A handle stays valid across reloads. */
export class PipelineProvider {
  /** @internal */
  constructor(private readonly runtime: Runtime) {}

  /** @throws ResilienceConfigError for an unknown name. */
  get(name: PipelineName): Pipeline {
    return this.runtime.get(name);
  }

  tryGet(name: string): Pipeline | undefined {
    return this.runtime.find(name);
  }

  /** The names of all pipelines, those made by inline decorator options included. */
  list(): string[] {
    return this.runtime.registry.listed.map(({ declared }) => declared.name);
  }

  /**
   * Connects an instance that Nest did not construct to this application, so that its decorators
   * can use named pipelines. Returns the instance.
   */
  bind<T extends object>(instance: T): T {
    if (isBindable(instance)) this.runtime.binder.bind(instance);
    return instance;
  }
}
