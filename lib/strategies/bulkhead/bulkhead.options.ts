import type { ResilienceContext } from '../../core/context.js';
import { queueFields, type QueueOptions } from '../../core/limits/queue-options.js';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import type { StrategyOptions } from '../../core/strategy-type.js';
import type { Duration } from '../../core/time/duration.js';

export interface AdaptiveLimitOptions<Text extends string = never> {
  /**
   * The mean latency above which the limit falls.
   *
   * @remarks
   * The usual latency is learnt from the first 100 attempts. Until then, only this option or a
   * timeout limits latency. If less load brings no relief, even a target that you have set is
   * loosened.
   *
   * @default five times the usual latency, at least 100 ms, and at most 40% of the timeout
   */
  targetLatency?: Duration | Text;
  /**
   * The limit never falls below this, on each replica, unless `permitLimit` is lower.
   *
   * @remarks
   * If a dependency turns slow, by up to twice the target, while the limit is already low, the
   * limit can stay near this floor until the dependency is quick again.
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
  extends StrategyOptions, QueueOptions<Text> {
  /** Attempts that may run at once; with `adaptive`, the ceiling. @default 1000 */
  permitLimit?: number | Text;
  /**
   * Lowers the limit while the dependency is overloaded, and raises it again.
   *
   * @remarks
   * The limit starts at `permitLimit`, and is back there after 30 s without calls. While it is
   * lowered, an attempt that quickly gets a 429 or 503 keeps its slot for the usual latency, up to
   * 1 s. The part of a burst that would raise latency is refused, even if the dependency could have
   * worked it off.
   *
   * @default false
   */
  adaptive?: AdaptiveLimitOptions<Text> | boolean;
  /** Counts the attempts of all replicas together, in the module's `store`. @default false */
  shared?: boolean;
  /** Runs when a call is refused. @default none */
  onRejected?: (args: { readonly context: ResilienceContext }) => unknown;
}

export const bulkheadSchema = section(
  {
    name: field.text.optional(),
    permitLimit: field.integerFrom(1).default(1000),
    adaptive: section({
      targetLatency: field.duration.optional(),
      minLimit: field.integerFrom(1).default(2),
    }),
    shared: field.flag.optional(),
    ...queueFields,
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
