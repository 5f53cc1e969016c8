import type { Context, ResilienceContext } from './context.js';
import type { RefusalError } from './errors.js';
import type { ResilienceEvent, ResilienceEventData, Severity } from './events/events.js';
import { isRefusal } from './failure/causes.js';
import { noteCutShort } from './failure/cut-short.js';
import type { Outcome } from './outcome.js';
import type { Services } from './services.js';
import type { StateKey } from './store/store.js';
import type { StrategyHost } from './strategy.js';
import type { StrategyContext } from './strategy-context.js';
import type { Clock } from './time/clock.js';
import { show } from './util/show.js';

/** Ties one strategy instance to its pipeline and application. */
export class Host implements StrategyHost {
  readonly clock: Clock;
  readonly random: () => number;

  constructor(
    readonly services: Services,
    readonly pipeline: string | undefined,
    readonly strategy?: string,
    readonly partition?: string,
    readonly stateName?: string,
  ) {
    this.clock = services.clock;
    this.random = services.random;
  }

  get tracing(): boolean {
    return this.services.events.tracing;
  }

  get closing(): boolean {
    return this.services.lifetime.closed;
  }

  /** Where a shared strategy's state is in the store. */
  get stateKey(): StateKey {
    const { pipeline = '', stateName = '', partition } = this;
    return { pipeline, strategy: stateName, partition };
  }

  /** The same host for one of the pipeline's strategies. */
  named(strategy: string, stateName?: string): Host {
    return new Host(this.services, this.pipeline, strategy, this.partition, stateName);
  }

  emit<Name extends keyof ResilienceEventData>(
    name: Name,
    severity: Severity,
    context: ResilienceContext | undefined,
    data: ResilienceEventData[Name],
  ): void {
    const { events } = this.services;
    if (!events.listening) return;
    const event = {
      name,
      severity,
      pipeline: this.pipeline,
      strategy: this.strategy,
      operationKey: context?.operationKey,
      partition: this.partition ?? context?.partition,
      context,
    };
    events.publish(Object.assign(event, data) as unknown as ResilienceEvent);
  }

  refuse<E extends RefusalError>(error: E, context: ResilienceContext): E {
    const { pipeline, strategy } = this;
    if (!isRefusal(error)) {
      const takes = 'a BulkheadRejectedError, a RateLimiterRejectedError or a BrokenCircuitError';
      throw new TypeError(`refuse takes ${takes}, found ${show(error)}`);
    }
    // An open circuit refuses thousands of calls, and has one event for all of them.
    let hasEvent = true;
    if (error.code === 'BULKHEAD_FULL') {
      this.emit('OnBulkheadRejected', 'Error', context, { reason: error.reason });
    } else if (error.code === 'RATE_LIMITED') {
      const { retryAfter, reason } = error;
      this.emit('OnRateLimiterRejected', 'Error', context, { retryAfter, reason });
    } else hasEvent = false;
    for (const count of this.services.events.refusalCounters) {
      count({ pipeline, strategy, code: error.code, context, hasEvent });
    }
    return error;
  }

  async notify<Args>(observer: ((args: Args) => unknown) | undefined, args: Args): Promise<void> {
    if (!observer) return;
    try {
      await observer(args);
    } catch (error) {
      const { events } = this.services;
      const { context } = (args ?? {}) as { context?: ResilienceContext };
      this.emit('ObserverFailed', 'Error', context, { error });
      if (events.failuresAreHeard) return;
      events.report(`A callback of ${this.strategy ?? 'a pipeline'} failed`, error);
    }
  }

  holdShutdown<T>(work: () => Promise<T>): Promise<T> {
    return this.services.lifetime.hold(work);
  }

  canWait(ms: number, context: StrategyContext, outcome?: Outcome): boolean {
    const time = this.services.lifetime.timeFor((context as Context).call);
    if (ms < time || time === Infinity) return true;
    noteCutShort(outcome);
    return false;
  }

  wait(ms: number, context: StrategyContext, outcome?: Outcome): Promise<boolean> {
    const { cancellation } = context as Context;
    const { lifetime } = this.services;
    return new Promise((resolve, reject) => {
      if (cancellation?.aborted) throw cancellation.reason;
      if (!this.canWait(ms, context, outcome)) return resolve(false);
      const dueAt = this.clock.now() + ms;

      const ending =
        <T>(settle: (value: T) => void) =>
        (value: T): void => {
          cancelTimer();
          cancellation?.unsubscribe(onAbort);
          lifetime.unsubscribe(onShutdown);
          settle(value);
        };
      const onAbort = { abort: ending(reject) };
      const onShutdown = (): void => {
        const left = Math.max(0, dueAt - this.clock.now());
        if (!this.canWait(left, context, outcome)) ending(resolve)(false);
      };
      let cancelTimer = (): void => {};
      cancellation?.subscribe(onAbort);
      lifetime.subscribe(onShutdown);
      cancelTimer = this.clock.schedule(() => ending(resolve)(true), ms);
    });
  }
}
