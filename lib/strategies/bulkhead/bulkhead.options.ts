import type { ResilienceContext } from '../../core/context.js';
import { queueFields, type QueueOptions, reviewQueue } from '../../core/limits/queue-options.js';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import type { Finding, StrategyOptions } from '../../core/strategy-type.js';
import type { Duration } from '../../core/time/duration.js';

export interface AdaptiveLimitOptions<Text extends string = never> {
  /**
   * The mean latency above which the limit falls.
   * @default five times the usual latency, at least 100 ms, and at most 40% of the timeout
   */
  targetLatency?: Duration | Text;
  /** The limit never falls below this, on each replica, unless `permitLimit` is lower. @default 2 */
  minLimit?: number | Text;
}

export interface BulkheadOptions<Text extends string = never>
  extends StrategyOptions, QueueOptions<Text> {
  /** Attempts that may run at once; with `adaptive`, the ceiling. @default 1000 */
  permitLimit?: number | Text;
  /** Lowers the limit while the dependency is overloaded, and raises it again. @default false */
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

export function* reviewBulkhead(settings: BulkheadSettings): Iterable<Finding> {
  yield* reviewQueue(settings);
  if (settings.adaptive && settings.adaptive.minLimit >= settings.permitLimit) {
    yield { option: 'adaptive', message: 'has no effect unless its minLimit is below permitLimit' };
  }
}
