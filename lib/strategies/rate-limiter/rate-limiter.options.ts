import * as z from 'zod';
import type { ResilienceContext } from '../../core/context.js';
import { queueFields, type QueueOptions } from '../../core/limits/queue-options.js';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import type { StatefulOptions } from '../../core/strategy-type.js';
import type { Duration } from '../../core/time/duration.js';
import type { Awaitable } from '../../core/util/values.js';

export interface OnRateLimitedArguments {
  readonly context: ResilienceContext;
  /** Milliseconds until the next permit, where known. */
  readonly retryAfter: number | undefined;
}

export interface PermitLimitArguments {
  readonly partition: string;
  readonly context: ResilienceContext;
}

type CostGenerator = (args: { readonly context: ResilienceContext }) => Awaitable<number>;

export interface RateLimiterOptions<Text extends string = never>
  extends StatefulOptions, QueueOptions<Text> {
  /**
   * How permits are counted: `'sliding-window'`, `'fixed-window'` or `'token-bucket'`.
   *
   * @remarks
   * A sliding window keeps a timestamp for each attempt. The others use constant memory.
   *
   * @default 'sliding-window'
   */
  algorithm?: 'sliding-window' | 'fixed-window' | 'token-bucket';
  /**
   * The permits available in each window. Required, unless inherited.
   *
   * @remarks
   * Each attempt takes one permit, or as many as `cost` says.
   *
   * The limit applies when the permit is taken, so attempts that then wait in a bulkhead's queue
   * can reach the dependency closer together. To prevent that, add the limiter after the bulkhead
   * in a builder.
   */
  permitLimit?: number | Text;
  /**
   * Returns a partition's own `permitLimit`, such as that of a tenant's plan.
   *
   * @remarks
   * It returns a whole number or `Infinity`, or nothing to keep `permitLimit`.
   *
   * It is asked before each attempt and may be async, so cache what is slow to look up. Permits that were
   * taken still count when the limit changes. 0 refuses every call, `Infinity` refuses none, and a `burst`
   * grows and shrinks with the limit. Calls without a partition of their own get `permitLimit`.
   *
   * @default none
   */
  permitLimitFor?: (args: PermitLimitArguments) => Awaitable<number | null | undefined>;
  /**
   * The permits that each attempt takes, such as its estimated tokens.
   *
   * @remarks
   * The work can correct it with `context.reportCost(n)`, which affects only the limiters of its own pipeline
   * that set this option. A stream can report until it ends. Unused permits come back, and further ones count
   * from then, up to one `permitLimit`. An attempt that ends in a refusal from further in, and has reported
   * no cost, costs nothing.
   *
   * A fraction is rounded up. A cost that can never fit is refused at once, and one that is negative or not a
   * number fails the call with a `ResilienceConfigError`, as does `reportCost(undefined)`.
   *
   * A costly call at the front of the queue holds back the cheaper calls behind it, so that it cannot starve.
   *
   * @default 1
   */
  cost?: number | Text | CostGenerator;
  /** The period that `permitLimit` applies to. Required, unless inherited. */
  window?: Duration | Text;
  /**
   * The size of the token bucket, which is the most permits available at once.
   *
   * @remarks
   * The other algorithms ignore it.
   *
   * @default `permitLimit`
   */
  burst?: number | Text;
  /**
   * Gives out no permits while a 429 has asked for a wait, as with `Retry-After`.
   *
   * @remarks
   * The pause holds for the partition that got the 429 and, with `shared`, on every replica. Calls queue or
   * are refused as if no permit were left.
   *
   * A retry that has already waited for its own 429 is not refused during the last second of a pause. It
   * waits for the rest of the pause.
   *
   * @default false
   */
  pauseOnThrottle?: boolean;
  /** The longest that one 429 can pause the limiter. @default '1m' */
  maxPause?: Duration | Text;
  /**
   * The status that a route answers with when no permit is left: 429 or 503. Use 429 for a quota that is your
   * caller's own.
   *
   * @remarks
   * A refusal that is not the caller's doing is always a 503: one during a pause, a shutdown, or an
   * outage of the store.
   *
   * @default 503
   */
  httpStatus?: 429 | 503 | Text;
  /** Counts the permits of all replicas together, in the module's `store`. @default false */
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
  onRejected?: (args: OnRateLimitedArguments) => unknown;
}

const STATUS = '429 or 503';

export const rateLimiterSchema = section({
  name: field.text.optional(),
  partitioned: field.flag.optional(),
  algorithm: field
    .oneOf('sliding-window', 'fixed-window', 'token-bucket')
    .default('sliding-window'),
  permitLimit: field.integerFrom(1),
  permitLimitFor: field.callback<RateLimiterOptions['permitLimitFor']>().optional(),
  cost: z.union([field.numberFrom(0), field.callback<CostGenerator>()]).optional(),
  window: field.duration,
  burst: field.integerFrom(1).optional(),
  pauseOnThrottle: field.flag.optional(),
  maxPause: field.duration.optional(),
  httpStatus: field.orText(z.literal([429, 503], STATUS)).optional(),
  shared: field.flag.optional(),
  ...queueFields,
  observeOnly: field.flag.optional(),
  onRejected: field.callback<RateLimiterOptions['onRejected']>().optional(),
});

export type RateLimiterSettings = SettingsOf<typeof rateLimiterSchema>;

export function longestPause({ pauseOnThrottle, maxPause = 60_000 }: RateLimiterSettings): number {
  return pauseOnThrottle ? maxPause : 0;
}
