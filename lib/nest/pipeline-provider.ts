import type { Pipeline } from '../pipeline/pipeline.js';
import { isBindable } from './methods/binding.js';
import type { PipelineName } from './pipeline-names.js';
import type { Runtime } from './runtime/runtime.js';

/** Gives the application's pipelines by name. A handle stays valid across reloads. */
export class PipelineProvider {
  /** @internal */
  constructor(private readonly runtime: Runtime) {}

  /**
   * The pipeline of that name. It may be asked for in a constructor.
   * @throws ResilienceConfigError for an unknown name.
   *
   * @example
   * await pipelines.get('payments').execute(({ signal }) => fetch(url, { signal }));
   */
  get(name: PipelineName): Pipeline {
    return this.runtime.get(name);
  }

  /**
   * As `get`, but gives `undefined` for an unknown name.
   *
   * @example
   * const chosen = pipelines.tryGet('payments-eu') ?? pipelines.get('payments');
   */
  tryGet(name: string): Pipeline | undefined {
    return this.runtime.find(name);
  }

  /**
   * The names of all pipelines, those made by inline decorator options included.
   *
   * @example
   * const states = pipelines.list().map((name) => pipelines.get(name).circuitState);
   */
  list(): string[] {
    return this.runtime.registry.listed.map(({ declared }) => declared.name);
  }

  /**
   * Connects an instance that Nest did not construct to this application, so that its decorators
   * can use named pipelines. Returns the instance.
   *
   * @example
   * const service = pipelines.bind(new PricesService());
   */
  bind<T extends object>(instance: T): T {
    if (isBindable(instance)) this.runtime.binder.bind(instance);
    return instance;
  }
}
