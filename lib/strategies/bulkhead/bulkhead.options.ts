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
   * Without this option, the limit falls only once attempts pile up or time out.
   *
   * A latency that the dependency has even with little load is accepted, whatever the target.
   *
   * @default half the timeout
   */
  targetLatency?: Duration | Text;
  /**
   * The lowest that the adaptive limit may fall on each replica.
   *
   * @remarks
   * A lower `permitLimit` takes precedence.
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
  /**
   * How many attempts may run at once. With `adaptive`, it is the highest that the limit may rise.
   *
   * @default 1000
   */
  permitLimit?: number | Text;
  /**
   * Lowers the limit while the dependency is overloaded, and raises it afterwards.
   *
   * @remarks
   * It needs a timeout or a `targetLatency`. The limit starts at `permitLimit`, and is back there
   * after 30 s without an answer or a timeout. Aborted work that has not ended, and streams past
   * their first item, count only against `permitLimit`.
   *
   * The limit is reviewed after about every 20 answers or 10 timeouts. The target is `targetLatency`, or else
   * half the timeout. The limit is cut in two cases:
   * - Mean latency has doubled, and the backlog would take most of the timeout to work off.
   * - Mean latency is above the target, and attempts time out. With a `targetLatency`, none has to time out.
   *
   * A cut lowers the limit to the number of attempts that the present throughput answers in two thirds of the
   * target. Otherwise a limit that is in use rises, and at most doubles in one step.
   *
   * Only slowness that load can cause counts. A mean latency of up to 1.5 times the lowest since the last cut
   * is accepted, whatever the target. An attempt that later ones have overtaken cannot be waiting in a queue
   * at the dependency. So one shard that hangs does not lower the limit, unless nearly all attempts go to it.
   *
   * @default false
   */
  adaptive?: AdaptiveLimitOptions<Text> | boolean;
  /** Counts the attempts of all replicas together, in the module's `store`. @default false */
  shared?: boolean;
  /**
   * Raises `OnWouldRefuse` instead of refusing or queueing a call. Use it to try a limit safely.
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
              'cannot be shared between replicas. Remove shared, and each replica will adapt its own limit.',
          }
        : undefined,
  },
);

export type BulkheadSettings = SettingsOf<typeof bulkheadSchema>;
