import type { ResilienceContext } from '../../core/context.js';
import { queueFields, type QueueOptions } from '../../core/limits/queue-options.js';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import type { StrategyOptions } from '../../core/strategy-type.js';
import type { Duration } from '../../core/time/duration.js';

export interface OnRateLimitedArguments {
  readonly context: ResilienceContext;
  /** Milliseconds until the next permit, where known. */
  readonly retryAfter: number | undefined;
}

export interface RateLimiterOptions<Text extends string = never>
  extends StrategyOptions, QueueOptions<Text> {
  /**
   * How permits are counted.
   *
   * @remarks
   * A sliding window keeps a timestamp for each permit. The others use constant memory.
   *
   * @default 'sliding-window'
   */
  algorithm?: 'sliding-window' | 'fixed-window' | 'token-bucket';
  /**
   * Attempts allowed in each window. Required, unless inherited.
   *
   * @remarks
   * The limit applies when the permit is taken, so attempts that then wait in a bulkhead's queue
   * can reach the dependency closer together. To prevent that, add the limiter after the bulkhead
   * in a builder.
   */
  permitLimit?: number | Text;
  /** The time that the limit applies to. Required, unless inherited. */
  window?: Duration | Text;
  /**
   * The size of the token bucket: attempts allowed at once after a pause.
   *
   * @remarks
   * The other algorithms ignore it.
   *
   * @default permitLimit
   */
  burst?: number | Text;
  /** Counts the permits of all replicas together, in the module's `store`. @default false */
  shared?: boolean;
  /** Runs when a call is refused. @default none */
  onRejected?: (args: OnRateLimitedArguments) => unknown;
}

export const rateLimiterSchema = section({
  name: field.text.optional(),
  algorithm: field
    .oneOf('sliding-window', 'fixed-window', 'token-bucket')
    .default('sliding-window'),
  permitLimit: field.integerFrom(1),
  window: field.duration,
  burst: field.integerFrom(1).optional(),
  shared: field.flag.optional(),
  ...queueFields,
  onRejected: field.callback<RateLimiterOptions['onRejected']>().optional(),
});

export type RateLimiterSettings = SettingsOf<typeof rateLimiterSchema>;
