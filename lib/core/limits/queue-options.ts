import * as field from '../schema/fields.js';
import type { Terms } from '../store/peers.js';
import type { Finding, SettingsTraits } from '../strategy-type.js';
import type { Duration } from '../time/duration.js';

/** Options of a strategy whose calls may wait for a permit. */
export interface QueueOptions<Text extends string = never> {
  /**
   * Calls that may wait for a permit; may be `Infinity`.
   *
   * @remarks
   * They are served by priority, and then in order of arrival.
   *
   * @default 0
   */
  queueLimit?: number | Text;
  /** A call that has waited this long is refused. @default none */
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
