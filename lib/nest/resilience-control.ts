import type { Awaitable } from '../core/util/values.js';
import type { PipelineOptions } from '../pipeline/define/definition.js';
import type { ChaosOptions } from '../strategies/chaos/chaos.options.js';
import type { SetChaosOptions } from './control/chaos-terms.js';
import type { Fleet } from './control/fleet.js';
import type { Overrides } from './control/overrides.js';
import { FleetNotReachedError } from './errors/fleet-not-reached.error.js';
import type { PipelineName } from './pipeline-names.js';
import type { Runtime } from './runtime/runtime.js';
import { describePatch, quote } from './telemetry/text.js';

type Target = Fleet | Overrides;

/**
 * Steers the application's pipelines while it runs: with a `store`, those of every replica. A
 * method that rejects with a `ResilienceConfigError` has changed nothing. One that cannot reach the
 * store rejects with a `FleetNotReachedError`.
 *
 * @remarks
 * When the store cannot be reached, `isolate`, `close`, `endChaos`, `stopChaos` and `resumeChaos`
 * still apply on this replica, and the other methods change nothing. If the store holds an earlier
 * `isolate` or `stopChaos`, that applies again once the store is back.
 *
 * A replica that cannot apply a control, as during a deploy, reports that once and applies the
 * others. When Redis loses the controls, each running replica warns once. It writes back all but an
 * `update` and a `setChaos` other than `false`.
 */
export class ResilienceControl {
  /** @internal */
  constructor(private readonly runtime: Runtime) {}

  /**
   * Holds the pipeline's circuit open until `close`.
   *
   * @example
   * await control.isolate('payments');
   */
  isolate(name: PipelineName): Promise<void> {
    return this.act('isolate', name, (target) => target.isolate(name));
  }

  /**
   * Closes the pipeline's circuit, open or isolated, and forgets its failures.
   *
   * @example
   * await control.close('payments');
   */
  close(name: PipelineName): Promise<void> {
    return this.act('close', name, (target) => target.close(name));
  }

  /**
   * Overrides the pipeline's options from code, the file, env vars and earlier updates.
   *
   * @example
   * await control.update('payments', { timeout: '5s' });
   */
  update<T = unknown>(name: PipelineName, patch: PipelineOptions<T>): Promise<void> {
    return this.act('update', name, (target) => target.update(name, patch), patch);
  }

  /**
   * Lays options over the pipeline's configured chaos, in place of an earlier `setChaos`; `false`
   * turns its chaos off. Refused unless the module allows chaos. When it ends, `OnChaosEnded`
   * compares the calls before and during it.
   *
   * @remarks
   * Configured options that `chaos` does not name stay as they are, even `enabled: false`. The
   * chaos also affects pipelines that extend or contain this one. With a store, it outlasts a
   * restart. It ends after its `duration` or, without one, once no replica has run for 12 to 24
   * hours.
   *
   * @example
   * const abortWhen = { failureRatio: 0.05 };
   * await control.setChaos('payments', { fault: true, injectionRate: 0.1 }, { duration: '5m', abortWhen });
   */
  setChaos<T = unknown>(
    name: PipelineName,
    chaos: ChaosOptions<T> | false,
    options: SetChaosOptions = {},
  ): Promise<void> {
    const set = (target: Target): Awaitable<void> => target.setChaos(name, chaos, options);
    return this.act('setChaos', name, set, { chaos, ...options });
  }

  /**
   * Ends the pipeline's `setChaos`, and leaves its updates and all other chaos as they are.
   *
   * @example
   * await control.endChaos('payments');
   */
  endChaos(name: PipelineName): Promise<void> {
    return this.act('endChaos', name, (target) => target.endChaos(name));
  }

  /**
   * Takes back every `update` and `setChaos` of the pipeline.
   *
   * @example
   * await control.reset('payments');
   */
  reset(name: PipelineName): Promise<void> {
    return this.act('reset', name, (target) => target.reset(name));
  }

  /**
   * Stops all chaos in all pipelines, configured chaos too, until `resumeChaos`. The experiments of
   * `setChaos` end for good.
   *
   * @example
   * await control.stopChaos();
   */
  stopChaos(): Promise<void> {
    return this.act('stopChaos', undefined, (target) => target.setChaosStopped(true));
  }

  /**
   * Lets configured chaos go on after `stopChaos`. It allows no chaos that the module does not.
   *
   * @example
   * await control.resumeChaos();
   */
  resumeChaos(): Promise<void> {
    return this.act('resumeChaos', undefined, (target) => target.setChaosStopped(false));
  }

  /**
   * Drains this replica as a shutdown does, and resolves when that is over. From then on the health
   * indicator is down, and workers and consumers that it has stopped stay stopped. Later calls are
   * served as usual.
   *
   * @example
   * await control.drain();
   */
  drain(): Promise<void> {
    return this.act('drain', undefined, () => this.runtime.drain.run());
  }

  /** Logs the action once it has worked. */
  private async act(
    method: string,
    name: string | undefined,
    action: (target: Target) => Awaitable<void>,
    patch: unknown = {},
  ): Promise<void> {
    const { fleet, overrides, log } = this.runtime;
    const line = (): string => {
      const target = name === undefined ? [] : [`pipeline=${quote(name)}`];
      return [`ResilienceControl.${method}`, ...target, ...describePatch(patch)].join(' ');
    };
    try {
      const sharing = action(fleet ?? overrides);
      if (sharing) await sharing;
    } catch (error) {
      if (error instanceof FleetNotReachedError) log.write('Error', `${line()}: ${error.message}`);
      throw error;
    }
    const target = name === undefined ? 'the application' : quote(name);
    const details = describePatch(patch).join(', ');
    log.write(
      'Information',
      line(),
      `${method} was applied to ${target}${details && `, with ${details}`}.`,
    );
  }
}
