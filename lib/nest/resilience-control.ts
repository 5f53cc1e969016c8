import type { Duration } from '../core/duration.js';
import { promiseOf } from '../core/outcome.js';
import { closeCircuits, isolateCircuits } from '../pipeline/circuits.js';
import type { PipelineOptions } from '../pipeline/definition.js';
import type { ChaosOptions } from '../strategies/chaos/chaos.options.js';
import type { PipelineName } from './pipeline-names.js';
import type { Runtime } from './runtime.js';

export interface SetChaosOptions {
  /** The chaos ends by itself after this long. @default none: it lasts until `reset` */
  duration?: Duration;
}

/**
 * Steers the application's pipelines while it runs. A method that rejects, with a
 * `ResilienceConfigError`, has changed nothing.
 */
export class ResilienceControl {
  /** @internal */
  constructor(private readonly runtime: Runtime) {}

  /** Holds the pipeline's circuit open until `close`. */
  isolate(name: PipelineName): Promise<void> {
    return this.act((runtime) => isolateCircuits(runtime.get(name).engine));
  }

  /** Closes the pipeline's circuit, open or isolated, and forgets its failures. */
  close(name: PipelineName): Promise<void> {
    return this.act((runtime) => closeCircuits(runtime.get(name).engine));
  }

  /** Lays options over all that code, file, environment and earlier updates say of the pipeline. */
  update<T = unknown>(name: PipelineName, patch: PipelineOptions<T>): Promise<void> {
    return this.act(({ overrides }) => overrides.update(name, patch));
  }

  /**
   * Lays options over the pipeline's configured chaos, in place of an earlier `setChaos`; `false`
   * turns its chaos off. Refused unless the module allows chaos.
   */
  setChaos<T = unknown>(
    name: PipelineName,
    chaos: ChaosOptions<T> | false,
    options: SetChaosOptions = {},
  ): Promise<void> {
    return this.act(({ overrides }) => overrides.setChaos(name, chaos, options));
  }

  /** Takes back every `update` and `setChaos` of the pipeline. */
  reset(name: PipelineName): Promise<void> {
    return this.act(({ overrides }) => overrides.reset(name));
  }

  /** Stops all chaos in all pipelines, configured chaos too, until `resumeChaos`. */
  stopChaos(): Promise<void> {
    return this.act(({ chaos }) => chaos.setStopped(true));
  }

  /** Undoes `stopChaos`. It allows no chaos that the module does not. */
  resumeChaos(): Promise<void> {
    return this.act(({ chaos }) => chaos.setStopped(false));
  }

  private act(action: (runtime: Runtime) => void): Promise<void> {
    return promiseOf(action, this.runtime);
  }
}
