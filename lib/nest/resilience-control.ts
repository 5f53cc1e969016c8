import type { Duration } from '../core/duration.js';
import { promiseOf } from '../core/outcome.js';
import { closeCircuits, isolateCircuits } from '../pipeline/circuits.js';
import type { PipelineOptions } from '../pipeline/definition.js';
import type { ChaosOptions } from '../strategies/chaos/chaos.options.js';
import type { PipelineName } from './pipeline-names.js';
import type { Runtime } from './runtime.js';
import { describePatch, quote } from './telemetry/text.js';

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
    return this.act('isolate', name, (runtime) => isolateCircuits(runtime.get(name).engine));
  }

  /** Closes the pipeline's circuit, open or isolated, and forgets its failures. */
  close(name: PipelineName): Promise<void> {
    return this.act('close', name, (runtime) => closeCircuits(runtime.get(name).engine));
  }

  /** Lays options over all that code, file, environment and earlier updates say of the pipeline. */
  update<T = unknown>(name: PipelineName, patch: PipelineOptions<T>): Promise<void> {
    return this.act('update', name, ({ overrides }) => overrides.update(name, patch), patch);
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
    const set = ({ overrides }: Runtime): void => overrides.setChaos(name, chaos, options);
    return this.act('setChaos', name, set, { chaos, ...options });
  }

  /** Takes back every `update` and `setChaos` of the pipeline. */
  reset(name: PipelineName): Promise<void> {
    return this.act('reset', name, ({ overrides }) => overrides.reset(name));
  }

  /** Stops all chaos in all pipelines, configured chaos too, until `resumeChaos`. */
  stopChaos(): Promise<void> {
    return this.act('stopChaos', undefined, ({ chaos }) => chaos.setStopped(true));
  }

  /** Undoes `stopChaos`. It allows no chaos that the module does not. */
  resumeChaos(): Promise<void> {
    return this.act('resumeChaos', undefined, ({ chaos }) => chaos.setStopped(false));
  }

  /** Logs the action once it has worked. */
  private act(
    method: string,
    name: string | undefined,
    action: (runtime: Runtime) => void,
    patch: unknown = {},
  ): Promise<void> {
    return promiseOf((runtime) => {
      action(runtime);
      const target = name === undefined ? [] : [`pipeline=${quote(name)}`];
      const parts = [`ResilienceControl.${method}`, ...target, ...describePatch(patch)];
      runtime.log.write('Information', parts.join(' '));
    }, this.runtime);
  }
}
