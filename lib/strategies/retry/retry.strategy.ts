import { setImmediate } from 'node:timers';
import type { Context } from '../../core/context.js';
import { FailureTest } from '../../core/failure/failure.js';
import type { Host } from '../../core/host.js';
import type { Budget } from '../../core/limits/budget.js';
import { createBudget } from '../../core/limits/shared-budget.js';
import { failure, type Outcome, outcomeOf, success, unwrap } from '../../core/outcome.js';
import type { Next, Retention, StrategyInstance } from '../../core/strategy.js';
import { strategyType } from '../../core/strategy-type.js';
import { toMilliseconds } from '../../core/time/duration.js';
import { Backoff } from './backoff.js';
import { retryAfterOf } from './retry-after.js';
import { type RetryDelayArguments, retrySchema, type RetrySettings } from './retry.options.js';

/** Promises alone never give way to timers or I/O, so every so many instant retries we do. */
const RETRIES_PER_TURN = 16;

class Retry implements StrategyInstance {
  private readonly failures: FailureTest;
  private readonly budget: Budget | undefined;

  constructor(
    private readonly settings: RetrySettings,
    private readonly host: Host,
    previous: Retry | undefined,
  ) {
    this.failures = new FailureTest(settings.shouldHandle, 'ignore');
    this.budget = settings.budget && createBudget(settings.budget, host, previous?.budget);
  }

  execute(next: Next<Context>, context: Context): Promise<unknown> {
    this.budget?.countCall();
    const startedAt = this.startTiming();
    return next(context).then(
      (result) =>
        this.failures.passes(result) && !this.host.tracing
          ? result
          : this.retry(next, context, success(result), startedAt),
      (error: unknown) => this.retry(next, context, failure(error), startedAt),
    );
  }

  retention(): Retention {
    return this.budget?.retention() ?? 'idle';
  }

  /** Takes over from the first attempt's outcome. */
  private async retry(
    next: Next<Context>,
    first: Context,
    outcome: Outcome,
    startedAt: number | undefined,
  ): Promise<unknown> {
    const { settings, host } = this;
    const backoff = new Backoff(settings, settings.randomizer ?? host.random);
    let context = first;

    for (let attemptNumber = 0; ; attemptNumber++) {
      try {
        context.throwIfAborted();
        const handled = await this.failures.handles(outcome, context, attemptNumber);
        context.throwIfAborted();
        const isLast =
          attemptNumber >= settings.maxRetryAttempts || !context.call.mayRepeat(outcome);
        const duration = startedAt === undefined ? undefined : host.clock.now() - startedAt;
        const severity = !handled ? 'Information' : isLast ? 'Error' : 'Warning';
        host.emit('ExecutionAttempt', severity, context, {
          outcome,
          attemptNumber,
          handled,
          duration,
        });
        if (!handled || isLast) break;

        const attempt = { context, outcome, attemptNumber };
        const retryDelay = await this.delayAfter(attempt, backoff);
        if (retryDelay === undefined || !this.canWait(retryDelay, context)) break;
        if (this.budget && !this.budget.trySpend(context, attemptNumber + 1)) break;

        host.emit('OnRetry', 'Warning', context, { outcome, attemptNumber, retryDelay });
        if (settings.onRetry) {
          const args = { ...attempt, retryDelay, duration: duration ?? 0 };
          await context.untilAborted(() => host.notify(settings.onRetry, args));
          if (!this.canWait(retryDelay, context)) break;
        }
        context.call.stop(context);
        if (!(await this.pause(retryDelay, attemptNumber, context))) break;
      } catch (error) {
        context.discard(outcome);
        throw error;
      }

      // Only now: a wait that the application's closing cuts short returns this outcome intact.
      context.discard(outcome);
      context = first.forAttempt(attemptNumber + 1);
      startedAt = this.startTiming();
      outcome = await outcomeOf(next(context));
    }
    return unwrap(outcome);
  }

  /** Gives `undefined` when the other side asks for a longer wait than we accept. */
  private async delayAfter(
    attempt: RetryDelayArguments,
    backoff: Backoff,
  ): Promise<number | undefined> {
    const { delayGenerator, respectRetryAfter, maxRetryAfter } = this.settings;
    const computed = backoff.after(attempt.attemptNumber);
    const generated = toMilliseconds((delayGenerator && (await delayGenerator(attempt))) ?? -1);
    if (generated >= 0) return generated;
    const asked = respectRetryAfter ? retryAfterOf(attempt.outcome) : undefined;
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

  private startTiming(): number | undefined {
    return this.settings.onRetry || this.host.tracing ? this.host.clock.now() : undefined;
  }
}

export const retry = strategyType({
  kind: 'retry',
  name: 'Retry',
  schema: retrySchema,
  partitioned: (settings) => settings.budget !== undefined,
  create: (settings, host, previous: Retry | undefined) => new Retry(settings, host, previous),
});
