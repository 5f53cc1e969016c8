import * as z from 'zod';
import type { ResilienceContext } from '../../core/context.js';
import type { FailureMatcher, ShouldHandle } from '../../core/failure/failure.js';
import { type BudgetOptions, budgetSchema } from '../../core/limits/budget.js';
import type { Outcome } from '../../core/outcome.js';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import type { StatefulOptions } from '../../core/strategy-type.js';
import type { Duration } from '../../core/time/duration.js';
import type { Awaitable, Callback } from '../../core/util/values.js';

export interface RetryDelayArguments<T = unknown> {
  readonly context: ResilienceContext;
  readonly outcome: Outcome<T>;
  /** The attempt that failed, from 0. */
  readonly attemptNumber: number;
}

export interface OnRetryArguments<T = unknown> extends RetryDelayArguments<T> {
  /** Milliseconds until the next attempt. */
  readonly retryDelay: number;
  /** Milliseconds that the failed attempt took. */
  readonly duration: number;
}

export interface RetryOptions<T = unknown, Text extends string = never> extends StatefulOptions {
  /**
   * The most retries after the first attempt. It may be 0 or `Infinity`.
   *
   * @default 3, or the length of a `delay` list
   */
  maxRetryAttempts?: number | Text;
  /**
   * How the delay grows: `'constant'`, `'linear'` or `'exponential'`.
   *
   * @remarks
   * Linear multiplies the delay by 1, 2, 3 and so on, and exponential by 1, 2, 4. A list of delays
   * ignores this option.
   *
   * @default 'constant', or 'exponential' with a `backoffMultiplier`
   */
  backoffType?: 'constant' | 'linear' | 'exponential';
  /**
   * The factor by which an exponential backoff grows with each retry.
   *
   * @remarks
   * With any other value than 2, `useJitter` varies each delay by ±25%.
   *
   * @default 2
   */
  backoffMultiplier?: number | Text;
  /**
   * The base delay, or a list with one delay for each retry.
   *
   * @remarks
   * If there are more retries than delays in the list, the last delay repeats.
   *
   * @default '2s'
   */
  delay?: Duration | Text | readonly (Duration | Text)[];
  /**
   * The longest delay that the backoff may reach.
   *
   * @remarks
   * It applies after jitter. It does not cap a wait from `delayGenerator` or from the server.
   *
   * @default none
   */
  maxDelay?: Duration | Text;
  /**
   * Spreads delays at random, so that callers do not all return at once.
   *
   * @remarks
   * Delays vary by ±25%. Exponential backoff uses Polly's decorrelated jitter instead.
   *
   * @default false
   */
  useJitter?: boolean;
  /** Returns the random numbers for jitter, from 0 up to 1. @default the pipeline's `random` */
  randomizer?: () => number;
  /**
   * A function that chooses the delay before each retry.
   *
   * @remarks
   * `maxDelay` does not cap its result. If it returns nothing or a negative number, the usual delay applies.
   *
   * @default none
   */
  delayGenerator?: Callback<RetryDelayArguments<T>, Awaitable<Duration | null | undefined>>;
  /**
   * Obeys a server that asks for a wait, as with `Retry-After`, or for no retry.
   *
   * @remarks
   * The outermost response, error or cause that asks for a wait decides. On each, the order is
   * `retry-after-ms`, gRPC's `grpc-retry-pushback-ms`, `Retry-After`, GitHub's `x-ratelimit-reset`
   * when Octokit's quota is spent, and the `retryAfterSeconds` of another service's refusal. If
   * `shouldHandle` retries a refusal of our own, its `retryAfter` is the wait.
   *
   * `Retry-After` may be seconds or a date, which is read against the response's own `Date`. A wait
   * of zero, or in the past, leaves the backoff in force.
   *
   * `x-should-retry: false`, `stripe-should-retry: false` and a negative or unreadable gRPC
   * pushback end retrying. A value of `true` in those headers does not force a retry.
   *
   * @default true
   */
  respectRetryAfter?: boolean;
  /** Retrying ends if a server asks for a longer wait than this. @default '60s' */
  maxRetryAfter?: Duration | Text;
  /**
   * Limits retries to a share of first attempts.
   *
   * @remarks
   * Each window allows `ratio × first attempts + minPerSecond × the window's seconds` retries. Past
   * that, a call gets its last outcome and `OnBudgetExhausted` is raised.
   *
   * @default none
   */
  budget?: BudgetOptions<Text> | boolean;
  /**
   * Decides which outcomes are retried.
   *
   * @default failures, but not refusals or commits whose result is unknown
   */
  shouldHandle?: ShouldHandle<T>;
  /**
   * Error classes, names, codes or statuses that are never retried. This overrides `shouldHandle`.
   *
   * @default none
   */
  ignore?: readonly FailureMatcher[];
  /**
   * Runs before each wait and is awaited, so it can refresh a token.
   *
   * @remarks
   * An abort or an outer timeout interrupts it. It is the only observer that is awaited.
   *
   * @default none
   */
  onRetry?: Callback<OnRetryArguments<T>>;
}

export const retrySchema = section(
  {
    name: field.text.optional(),
    maxRetryAttempts: field.countFrom(0).optional(),
    backoffType: field.oneOf('constant', 'linear', 'exponential').optional(),
    backoffMultiplier: field.numberFrom(1).optional(),
    delay: z.union([field.delay, field.listOf(field.delay)]).default(2000),
    maxDelay: field.delay.optional(),
    useJitter: field.flag.default(false),
    randomizer: field.callback<RetryOptions['randomizer']>().optional(),
    delayGenerator: field.callback<RetryOptions['delayGenerator']>().optional(),
    respectRetryAfter: field.flag.default(true),
    maxRetryAfter: field.delay.default(60_000),
    budget: budgetSchema,
    partitioned: field.flag.optional(),
    shouldHandle: field.shouldHandle.optional(),
    ignore: field.matchers.optional(),
    onRetry: field.callback<RetryOptions['onRetry']>().optional(),
  },
  {
    complete: (settings) => ({
      ...settings,
      backoffType:
        settings.backoffType ?? (settings.backoffMultiplier ? 'exponential' : 'constant'),
      maxRetryAttempts:
        settings.maxRetryAttempts ?? (Array.isArray(settings.delay) ? settings.delay.length : 3),
    }),
  },
);

export type RetrySettings = SettingsOf<typeof retrySchema>;
