import type { Context, ResilienceContext } from '../context.js';
import type { Outcome } from '../outcome.js';
import type { FailureUse, StrategyContext } from '../strategy-context.js';
import { type Awaitable, type Callback, isThenable } from '../util/values.js';
import { type FailureMatcher, isListed } from './matchers.js';
import { isAnyResponse, statusOfResult } from './response.js';
import { type Verdict, verdictOf } from './verdict.js';

export interface ShouldHandleArguments<T = unknown> {
  readonly outcome: Outcome<T>;
  readonly context: ResilienceContext;
  readonly attemptNumber: number;
  /** What this strategy would decide with no `shouldHandle`. */
  readonly byDefault: boolean;
}

/**
 * Which outcomes are failures: a function, or a list matched along the error's `cause` chain.
 *
 * @remarks
 * A function is asked about results, errors and refusals alike. Its `byDefault` is the strategy's
 * own default, also where the function replaces the one that `standardHttp()` sets.
 *
 * A list's statuses match responses too, and both the status that was sent and the one that it
 * stands for: `14` and `503` both match gRPC's `UNAVAILABLE`. A list without classes is valid in a
 * configuration file. The `cause` of an open circuit is an earlier call's error, so `ignore` never
 * looks at it, and nor does the list of a retry or a breaker.
 */
export type ShouldHandle<T = unknown> =
  Callback<ShouldHandleArguments<T>, Awaitable<boolean>> | readonly FailureMatcher[];

/**
 * The verdicts that each use acts on by default. A refusal is only ever replaced, since retrying or
 * counting it would add load to something that asked for less. A database that answers is up, so
 * the breaker does not count its answers. An old copy must not stand in for a deleted record.
 */
const ACTS_ON: Record<FailureUse, readonly Verdict[]> = {
  count: ['transient', 'in-doubt', 'unknown'],
  retry: ['transient', 'unknown', 'bad-data', 'no-record'],
  replace: ['transient', 'in-doubt', 'unknown', 'bad-data', 'no-record', 'refusal'],
  'serve-stale': ['transient', 'in-doubt', 'unknown', 'bad-data', 'refusal'],
};

/** What a strategy decides without `shouldHandle`. */
export function failsByDefault(outcome: Outcome, use: FailureUse, context: Context): boolean {
  // Code that has axios or got return a 503, rather than throw it, means to deal with it itself.
  if (outcome.ok && !isAnyResponse(outcome.result)) return false;
  return ACTS_ON[use].includes(verdictOf(outcome, context));
}

export interface FailureSettings {
  readonly shouldHandle?: ShouldHandle | undefined;
  readonly ignore?: readonly FailureMatcher[] | undefined;
}

/** Decides which outcomes a strategy acts on. */
export class FailureTest {
  private readonly shouldHandle: ShouldHandle | undefined;
  private readonly ignore: readonly FailureMatcher[] | undefined;

  constructor(
    settings: FailureSettings,
    private readonly use: FailureUse,
  ) {
    this.shouldHandle = settings.shouldHandle;
    this.ignore = settings.ignore;
  }

  /** A quick check for the usual case: true when the result is certainly no failure. */
  passes(result: unknown): boolean {
    const { shouldHandle } = this;
    if (shouldHandle === undefined) return !isAnyResponse(result);
    return typeof shouldHandle !== 'function' && statusOfResult(result) === undefined;
  }

  handles(
    outcome: Outcome,
    context: StrategyContext,
    attemptNumber = context.attemptNumber,
  ): Awaitable<boolean> {
    const handled = this.decide(outcome, context, attemptNumber);
    if (!outcome.ok || statusOfResult(outcome.result) === undefined) return handled;
    // A strategy that gives up returns the response, and a saga must not take that for a success.
    const note = (failed: boolean): boolean => {
      if (failed) (context as Context).call.failedResponses.add(outcome.result as object);
      return failed;
    };
    return isThenable(handled) ? handled.then(note) : note(handled);
  }

  private decide(
    outcome: Outcome,
    context: StrategyContext,
    attemptNumber: number,
  ): Awaitable<boolean> {
    const { shouldHandle, ignore } = this;
    if (ignore && isListed(outcome, ignore, false)) return false;
    if (typeof shouldHandle === 'object') {
      return isListed(outcome, shouldHandle, ACTS_ON[this.use].includes('refusal'));
    }
    const byDefault = context.isFailure(outcome, this.use);
    return shouldHandle ? shouldHandle({ outcome, context, attemptNumber, byDefault }) : byDefault;
  }
}
