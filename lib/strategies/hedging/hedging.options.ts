import * as z from 'zod';
import type { ResilienceContext } from '../../core/context.js';
import type { FailureMatcher, ShouldHandle } from '../../core/failure/failure.js';
import { type BudgetOptions, budgetSchema } from '../../core/limits/budget.js';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import type { StatefulOptions } from '../../core/strategy-type.js';
import type { Duration } from '../../core/time/duration.js';
import type { Awaitable } from '../../core/util/values.js';

export interface HedgingDelayArguments {
  readonly context: ResilienceContext;
  /** The attempt that is to start. The primary is 0, so the first hedge is 1. */
  readonly attemptNumber: number;
}

export interface OnHedgingArguments extends HedgingDelayArguments {
  /** The call's context; the same as `context`. */
  readonly primaryContext: ResilienceContext;
  /** The hedge's own context. Properties set on it reach only that attempt. */
  readonly actionContext: ResilienceContext;
}

export interface HedgingActionArguments extends OnHedgingArguments {
  /** Makes the original call for this hedge, through the strategies inside the hedging. */
  readonly callback: () => Promise<unknown>;
}

type DelayGenerator = (args: HedgingDelayArguments) => Awaitable<Duration>;

type Percentile = `p${number}`;

/**
 * Races further attempts against one that is slow or has failed.
 *
 * @remarks
 * Attempts are numbered from 0, the primary. Each has its own `signal` and a shallow copy of
 * `properties`, and what the winner set there is copied back. An Observable wins with its first
 * value. The losers are aborted but not awaited, and their results are discarded.
 */
export interface HedgingOptions<T = unknown, Text extends string = never> extends StatefulOptions {
  /** The most hedges for each call, from 1 to 10. @default 1 */
  maxHedgedAttempts?: number | Text;
  /**
   * The wait before each hedge: a duration, a percentile such as `'p95'`, or a function.
   *
   * @remarks
   * A failure ends the wait early. 0 starts all attempts at once, and `Infinity` hedges only after a failure.
   *
   * The wait counts from the start of the previous attempt. If a function gives a value below 0,
   * that means `Infinity`. Start-up warns if the last hedge would not start within the
   * `totalTimeout`.
   *
   * A percentile is taken over the partition's last 500 primaries of the past hour, and is at
   * least 1 ms. Until there are 10, the delay is 2 s. A primary that lost counts with its time so
   * far, and one that threw does not count.
   *
   * @default '2s'
   */
  delay?: Duration | Text | Percentile | DelayGenerator;
  /**
   * Returns the function that a hedge runs instead of the original call.
   *
   * @remarks
   * If it returns nothing, that hedge is skipped.
   *
   * The action bypasses the strategies inside the hedging, unless it calls `callback()`. After a
   * skipped hedge, the generator is asked again at the next delay or failure. If it throws, the
   * error is that attempt's outcome.
   *
   * @default the original call
   */
  actionGenerator?: (
    args: HedgingActionArguments,
  ) => Awaitable<((context: ResilienceContext) => unknown) | null | undefined>;
  /**
   * Limits hedges to a share of calls.
   *
   * @remarks
   * A call that was refused a hedge asks again only after a failure.
   *
   * @default none
   */
  budget?: BudgetOptions<Text> | boolean;
  /** Decides which outcomes cannot win, and start the next hedge. @default failures and refusals */
  shouldHandle?: ShouldHandle<T>;
  /**
   * Error classes, names, codes or statuses that end the call without another hedge. This overrides
   * `shouldHandle`.
   *
   * @default none
   */
  ignore?: readonly FailureMatcher[];
  /** Runs as each hedge starts. @default none */
  onHedging?: (args: OnHedgingArguments) => unknown;
}

export const DEFAULT_DELAY = 2000;

const PERCENTILE = /^p(100|[1-9]\d?(\.\d+)?)$/;

export const hedgingSchema = section({
  name: field.text.optional(),
  partitioned: field.flag.optional(),
  maxHedgedAttempts: field.integerFrom(1, 10).default(1),
  delay: z
    .union([
      field.delay,
      field
        .passing<Percentile>(
          (value) => typeof value === 'string' && PERCENTILE.test(value),
          "a percentile such as 'p95'",
        )
        .meta({ type: 'string', pattern: PERCENTILE.source, examples: ['p95'] }),
      field.callback<DelayGenerator>(),
    ])
    .default(DEFAULT_DELAY),
  actionGenerator: field.callback<HedgingOptions['actionGenerator']>().optional(),
  budget: budgetSchema,
  shouldHandle: field.shouldHandle.optional(),
  ignore: field.matchers.optional(),
  onHedging: field.callback<HedgingOptions['onHedging']>().optional(),
});

export type HedgingSettings = SettingsOf<typeof hedgingSchema>;
