import type { ResilienceContext } from '../../core/context.js';
import { queueFields, type QueueOptions } from '../../core/limits/queue-options.js';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import type { StatefulOptions } from '../../core/strategy-type.js';
import type { Duration } from '../../core/time/duration.js';

export interface AdaptiveLimitOptions<Text extends string = never> {
  /**
   * The mean latency above which the limit falls.
   *
   * @remarks
   * A latency that the dependency has even with little load is accepted, whatever the target.
   *
   * @default half the timeout, and then only once calls pile up or time out
   */
  targetLatency?: Duration | Text;
  /**
   * The limit never falls below this, on each replica, unless `permitLimit` is lower.
   *
   * @default 2
   */
  minLimit?: number | Text;
}

/**
 * Caps how many attempts run at once.
 *
 * @remarks
 * In the standard order, an attempt holds its slot until its work really ends, and a call holds
 * none during a backoff. A stream holds its slot to its end.
 *
 * In a builder, the slot is held until the strategies added after the bulkhead give an outcome. A
 * bulkhead outside a timeout therefore frees its slot at the timeout, and one outside a breaker,
 * hedging or dedupe frees it on an abort. One outside hedging counts all of a call's attempts as
 * one. Add the bulkhead last to limit the real load.
 */
export interface BulkheadOptions<Text extends string = never>
  extends StatefulOptions, QueueOptions<Text> {
  /** Attempts that may run at once; with `adaptive`, the ceiling. @default 1000 */
  permitLimit?: number | Text;
  /**
   * Lowers the limit while the dependency is overloaded, and raises it again.
   *
   * @remarks
   * It needs a timeout or a `targetLatency`. The limit starts at `permitLimit`, and is back there
   * after 30 s without an answer or a timeout. Aborted work that has not ended, and streams past
   * their first item, count only against `permitLimit`.
   *
   * @default false
   */
  adaptive?: AdaptiveLimitOptions<Text> | boolean;
  /** Counts the attempts of all replicas together, in the module's `store`. @default false */
  shared?: boolean;
  /**
   * Refuses and queues nothing, and raises `OnWouldRefuse` in its place, so that you can try its numbers safely.
   *
   * @remarks
   * A call that would have got no permit at once runs without one, and `onRejected` is not called.
   *
   * @default false
   */
  observeOnly?: boolean;
  /** Runs when a call is refused. @default none */
  onRejected?: (args: { readonly context: ResilienceContext }) => unknown;
}

export const bulkheadSchema = section(
  {
    name: field.text.optional(),
    partitioned: field.flag.optional(),
    permitLimit: field.integerFrom(1).default(1000),
    adaptive: section({
      targetLatency: field.duration.optional(),
      minLimit: field.integerFrom(1).default(2),
    }),
    shared: field.flag.optional(),
    ...queueFields,
    observeOnly: field.flag.optional(),
    onRejected: field.callback<BulkheadOptions['onRejected']>().optional(),
  },
  {
    check: ({ adaptive, shared }) =>
      adaptive && shared
        ? {
            key: 'adaptive',
            message:
              'cannot be shared; leave shared out, and each replica finds its own part of the capacity',
          }
        : undefined,
  },
);

export type BulkheadSettings = SettingsOf<typeof bulkheadSchema>;
