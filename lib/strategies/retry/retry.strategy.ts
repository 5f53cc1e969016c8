import { setImmediate } from 'node:timers';
import type { Context } from '../../core/context.js';
import { FailureTest, isRefusal } from '../../core/failure/failure.js';
import { forbidsRetry } from '../../core/failure/requested-wait.js';
import type { Host } from '../../core/host.js';
import { type Budget, budgetTraits } from '../../core/limits/budget.js';
import { createBudget } from '../../core/limits/shared-budget.js';
import { failure, type Outcome, outcomeOf, success, unwrap } from '../../core/outcome.js';
import type { Next, Retention, StrategyInstance } from '../../core/strategy.js';
import { strategyType } from '../../core/strategy-type.js';
import { toMilliseconds } from '../../core/time/duration.js';
import { Backoff } from './backoff.js';
import {
  type RetryDelayArguments,
  retrySchema,
  type RetrySettings,
  reviewRetry,
} from './retry.options.js';

/** A chain of promises never lets timers or I/O run, so retries without a delay yield this often. */
const RETRIES_PER_TURN = 16;

/** An attempt that has ended. */
interface Attempt extends RetryDelayArguments {
  readonly context: Context;
  /** Unknown unless somebody asked for timings. */
  readonly duration: number | undefined;
}

class Retry implements StrategyInstance {
  readonly handsOn = true;
  private readonly failures: FailureTest;
  private readonly budget: Budget | undefined;

  constructor(
    private readonly settings: RetrySettings,
    private readonly host: Host,
    previous: Retry | undefined,
  ) {
    this.failures = new FailureTest(settings, 'retry');
    this.budget = settings.budget && createBudget(settings.budget, host, previous?.budget);
  }

  execute(next: Next<Context>, context: Context): Promise<unknown> {
    this.budget?.countCall();
    // The first attempt uses `then`, which costs a healthy call less than an async function would.
    const startedAt = this.startTiming();
    return next(context).then(
      (result) => {
        const { tracing } = this.host;
        if (!this.failures.passes(result) || (tracing && context.aborted)) {
          return this.retry(next, this.ended(success(result), context, 0, startedAt));
        }
        if (tracing) this.report(this.ended(success(result), context, 0, startedAt));
        return context.call.handOn(this, result);
      },
      (error: unknown) => this.retry(next, this.ended(failure(error), context, 0, startedAt)),
    );
  }

  retention(): Retention {
    return this.budget?.retention() ?? 'idle';
  }

  /** Judges, waits and calls again, starting from the first attempt's outcome. */
  private async retry(next: Next<Context>, first: Attempt): Promise<unknown> {
    const backoff = new Backoff(this.settings, this.settings.randomizer ?? this.host.random);
    const { limits } = first.context.call.options;
    let attempt = first;
    for (;;) {
      const { context, outcome, attemptNumber } = attempt;
      let again = true;
      try {
        again = (await this.judge(attempt)) && (await this.wait(attempt, backoff));
        if (again && limits) again = await limits.mayRetryNow();
      } finally {
        // Not before the wait: if the application closes during it, the caller gets this outcome.
        if (again) context.discard(outcome);
      }
      if (!again) return context.call.handOn(this, unwrap(outcome));
      attempt = await this.call(next, first.context.forAttempt(attemptNumber + 1));
    }
  }

  private async call(next: Next<Context>, context: Context): Promise<Attempt> {
    const startedAt = this.startTiming();
    return this.ended(await outcomeOf(next(context)), context, context.attemptNumber, startedAt);
  }

  /** Whether the attempt failed, and another is allowed. */
  private async judge(attempt: Attempt): Promise<boolean> {
    const { context, outcome, attemptNumber } = attempt;
    context.throwIfAborted();
    const handled =
      context.call.isBusy(outcome) ||
      (await this.failures.handles(outcome, context, attemptNumber));
    context.throwIfAborted();
    const { nesting } = context.call;
    // A circuit that opens between two attempts ends the retries, but is no answer.
    if (nesting && !handled && (outcome.ok || !isRefusal(outcome.error)))
      nesting.retriesSpent = false;
    const isLast =
      attemptNumber >= this.settings.maxRetryAttempts ||
      !context.call.mayRepeat(outcome) ||
      (handled && nesting?.isSpent(outcome)) ||
      (handled && this.settings.respectRetryAfter && forbidsRetry(outcome));
    this.report(attempt, handled, isLast);
    return handled && !isLast;
  }

  private report(attempt: Attempt, handled = false, isLast = false): void {
    const { context, outcome, attemptNumber, duration } = attempt;
    const severity = !handled ? 'Information' : isLast ? 'Error' : 'Warning';
    const data = { outcome, attemptNumber, handled, duration };
    this.host.emit('ExecutionAttempt', severity, context, data);
  }

  /** Announces the retry and waits for it. Gives false if the delay, the budget or closing rules it out. */
  private async wait(attempt: Attempt, backoff: Backoff): Promise<boolean> {
    const { settings, host } = this;
    const { context, outcome, attemptNumber, duration = 0 } = attempt;
    const retryDelay = await this.delayAfter({ context, outcome, attemptNumber }, backoff);
    if (retryDelay === undefined || !this.canWait(retryDelay, context)) return false;
    if (context.call.nesting) context.call.nesting.retriesSpent = true;
    if (this.budget && !this.budget.trySpend(context, attemptNumber + 1)) return false;

    host.emit('OnRetry', 'Warning', context, { outcome, attemptNumber, retryDelay });
    if (settings.onRetry) {
      const args = { context, outcome, attemptNumber, retryDelay, duration };
      await context.untilAborted(() => host.notify(settings.onRetry, args));
      if (!this.canWait(retryDelay, context)) return false;
    }
    context.call.stop(context);
    // A result keeps its signal until after the wait, since it may yet be returned with its body.
    if (!outcome.ok) context.call.attemptSignals.abortUnder(context);
    return this.pause(retryDelay, attemptNumber, context);
  }

  /** Gives `undefined` when the other side asks for a longer wait than we accept. */
  private async delayAfter(
    attempt: Omit<Attempt, 'duration'>,
    backoff: Backoff,
  ): Promise<number | undefined> {
    const { delayGenerator, respectRetryAfter, maxRetryAfter } = this.settings;
    const computed = backoff.after(attempt.attemptNumber);
    const generated = toMilliseconds((delayGenerator && (await delayGenerator(attempt))) ?? -1);
    if (generated >= 0) return generated;
    const { context, outcome } = attempt;
    const longest = Math.min(maxRetryAfter, context.timeLeft());
    const asked = respectRetryAfter ? context.call.requestedWait(outcome, longest) : undefined;
    if (asked === undefined) return computed;
    return asked <= maxRetryAfter ? asked : undefined;
  }

  private canWait(ms: number, context: Context): boolean {
    context.throwIfAborted();
    const timeLeft = context.timeLeft();
    return !this.host.services.lifetime.closed && (ms < timeLeft || timeLeft === Infinity);
  }

  private pause(ms: number, attemptNumber: number, context: Context): Promise<boolean> | boolean {
    if (ms > 0) return this.host.wait(ms, context);
    if ((attemptNumber + 1) % RETRIES_PER_TURN !== 0) return true;
    return new Promise((resolve) => setImmediate(resolve, true));
  }

  private ended(
    outcome: Outcome,
    context: Context,
    attemptNumber: number,
    startedAt: number | undefined,
  ): Attempt {
    const duration = startedAt === undefined ? undefined : this.host.clock.now() - startedAt;
    return { context, outcome, attemptNumber, duration };
  }

  private startTiming(): number | undefined {
    return this.settings.onRetry || this.host.tracing ? this.host.clock.now() : undefined;
  }
}

export const retry = strategyType({
  kind: 'retry',
  name: 'Retry',
  schema: retrySchema,
  traits: { startsAttempts: true, waits: true },
  traitsFor: ({ budget, maxRetryAttempts }) => ({
    repeats: maxRetryAttempts > 0,
    ...budgetTraits(budget),
  }),
  review: reviewRetry,
  create: (settings, host, previous: Retry | undefined) => new Retry(settings, host, previous),
});
