import * as z from 'zod';
import type { ResilienceContext } from '../../core/context.js';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import type { StrategyOptions } from '../../core/strategy-type.js';
import type { Duration } from '../../core/time/duration.js';
import type { Awaitable } from '../../core/util/values.js';

export interface OnTimeoutArguments {
  readonly context: ResilienceContext;
  /** The limit that passed, in milliseconds. */
  readonly timeout: number;
}

type TimeoutGenerator = (args: { readonly context: ResilienceContext }) => Awaitable<Duration>;

export interface TimeoutOptions<Text extends string = never> extends StrategyOptions {
  /**
   * The time limit, or a function that returns one for each call.
   *
   * @remarks
   * A function may return 0 for no limit.
   *
   * At the deadline, `context.signal` aborts with the `TimeoutRejectedError` as its reason. An
   * outer timeout stops the retries inside it. If an attempt was running, an inner breaker counts a
   * failure, unless the time was spent in a queue.
   *
   * After a blocked event loop, answers that have already arrived are read first and win. A timeout
   * whose timer was held up gives them up to 50 ms.
   *
   * A `timeout` above the `totalTimeout` stops start-up.
   *
   * @default '30s'
   */
  timeout?: Duration | Text | TimeoutGenerator;
  /**
   * The longest wait for each item of a stream after the first.
   *
   * @remarks
   * The reader then gets a `TimeoutRejectedError`, and `context.signal` aborts with it. Time that the
   * reader takes does not count. A call that is no stream ignores it.
   *
   * @default none
   */
  idleTimeout?: Duration | Text;
  /** Runs when `timeout` or `idleTimeout` passes. @default none */
  onTimeout?: (args: OnTimeoutArguments) => unknown;
}

/** The options, or just the limit. */
export type TimeoutInput<Text extends string = never> =
  TimeoutOptions<Text> | Duration | Text | TimeoutGenerator;

export const timeoutSchema = section(
  {
    name: field.text.optional(),
    timeout: z.union([field.duration, field.callback<TimeoutGenerator>()]).default(30_000),
    idleTimeout: field.duration.optional(),
    onTimeout: field.callback<TimeoutOptions['onTimeout']>().optional(),
  },
  { shorthand: (timeout) => ({ timeout }) },
);

export type TimeoutSettings = SettingsOf<typeof timeoutSchema>;
