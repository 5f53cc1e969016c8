import * as field from '../schema/fields.js';
import type { Terms } from '../store/peers.js';
import type { Finding, SettingsTraits } from '../strategy-type.js';
import type { Duration } from '../time/duration.js';

/** Options of a strategy whose calls may wait for a permit. */
export interface QueueOptions<Text extends string = never> {
  /**
   * How many calls may wait in the queue. It may be `Infinity`.
   *
   * @remarks
   * They are served by priority, and then in order of arrival.
   *
   * The queue refuses a call that is unlikely to finish before its timeout. That is a call with less time
   * left than each of the last eight calls of its `operationKey` took. While calls are timing out, it is also
   * one that is clearly less likely to finish than the newest call in the queue. If no call has ended for a
   * whole timeout, the next one is let through to see whether the dependency has recovered.
   *
   * A circuit breaker also leaves out the time that the work spends in another pipeline's queue. That holds
   * with `addPipeline`, with `propagation`, or if the work passes on `context.signal` itself and not a signal
   * derived from it. If the work calls the other pipeline itself, an outer circuit that opens does not stop
   * it midway. The outer timeout has `queued: true` if all the calls that the work was waiting for were in
   * queues.
   *
   * @default 0
   */
  queueLimit?: number | Text;
  /** How long a call may wait in the queue before it is refused. @default none */
  queueTimeout?: Duration | Text;
}

export const queueFields = {
  queueLimit: field.countFrom(0).default(0),
  queueTimeout: field.duration.optional(),
};

export interface QueueSettings {
  readonly queueLimit: number;
  readonly queueTimeout?: number | undefined;
}

export function* reviewQueue({ queueLimit, queueTimeout }: QueueSettings): Iterable<Finding> {
  if (queueTimeout && queueLimit === 0) {
    yield { option: 'queueTimeout', message: 'has no effect while queueLimit is 0' };
  }
}

export function unusedQueueOptions({ queueLimit }: QueueSettings): string[] {
  return queueLimit === 0 ? ['queueTimeout'] : [];
}

export function longestQueueTime({ queueLimit, queueTimeout = Infinity }: QueueSettings): number {
  return queueLimit > 0 ? queueTimeout : 0;
}

/** The traits that a bulkhead and a rate limiter have in common. */
export function limiterTraits(
  {
    queueLimit,
    shared,
    observeOnly,
  }: QueueSettings & Partial<Record<'shared' | 'observeOnly', boolean | undefined>>,
  terms: Terms,
): SettingsTraits {
  // A shared limit keeps every call waiting, at least for the store's answer.
  return {
    partitioned: true,
    observes: observeOnly,
    queues: (queueLimit > 0 && !observeOnly) || shared,
    sharedBy: shared ? 'shared' : undefined,
    sharedTerms: shared ? terms : undefined,
  };
}
