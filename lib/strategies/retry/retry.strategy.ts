import type { Host } from '../../core/host.js';
import { type EndedAttempt, RepeatPolicy } from '../../core/limits/repeat-policy.js';
import { failure, type Outcome, success, unwrap } from '../../core/outcome.js';
import type { Next, Retention, StrategyHost, StrategyInstance } from '../../core/strategy.js';
import type { StrategyContext } from '../../core/strategy-context.js';
import { toMilliseconds } from '../../core/time/duration.js';
import { nextTurn } from '../../core/time/real-timers.js';
import { Backoff } from './backoff.js';
import type { RetrySettings } from './retry.options.js';

/** A chain of promises never lets timers or I/O run, so retries without a delay yield this often. */
const RETRIES_PER_TURN = 16;

export class Retry implements StrategyInstance {
  private readonly policy: RepeatPolicy;
  private readonly host: StrategyHost;

  constructor(
    private readonly settings: RetrySettings,
    host: Host,
    previous: Retry | undefined,
  ) {
    this.host = host;
    this.policy = new RepeatPolicy(settings, 'retry', host, previous?.policy);
  }

  async execute(next: Next, first: StrategyContext): Promise<unknown> {
    let backoff: Backoff | undefined;
    this.policy.countCall();
    for (let attemptNumber = 0; ; attemptNumber++) {
      const context = attemptNumber === 0 ? first : first.forAttempt(attemptNumber);
      const startedAt = this.settings.onRetry || this.host.tracing ? this.now() : undefined;
      let outcome: Outcome;
      try {
        const result = await next(context);
        if (this.policy.isPlainSuccess(result, context)) return result;
        outcome = success(result);
      } catch (error) {
        outcome = failure(error);
      }
      const duration = startedAt === undefined ? undefined : this.now() - startedAt;
      const attempt = { context, outcome, attemptNumber, duration };
      let again = true;
      try {
        backoff ??= new Backoff(this.settings, this.settings.randomizer ?? this.host.random);
        again = (await this.judge(attempt)) && (await this.wait(attempt, backoff));
      } finally {
        // Not before the wait: if the application closes during it, the caller gets this outcome.
        if (again) context.discard(outcome);
      }
      if (!again) return unwrap(outcome);
    }
  }

  retention(): Retention {
    return this.policy.retention();
  }

  /** Whether the attempt failed, and another is allowed. */
  private async judge(attempt: EndedAttempt): Promise<boolean> {
    const { context, attemptNumber } = attempt;
    context.throwIfAborted();
    const failed = await this.policy.hasFailed(attempt);
    context.throwIfAborted();
    const again =
      failed && attemptNumber < this.settings.maxRetryAttempts && this.mayRepeat(attempt, 'later');
    this.policy.report(attempt, failed, !again);
    return again;
  }

  /** Announces the retry and waits for it. Gives false if something has ruled it out. */
  private async wait(attempt: EndedAttempt, backoff: Backoff): Promise<boolean> {
    const { settings, host } = this;
    const { context, outcome, attemptNumber, duration = 0 } = attempt;
    const retryDelay = await this.delayAfter(attempt, backoff);
    if (retryDelay === undefined || !this.canWait(retryDelay, attempt)) return false;
    if (!this.policy.trySpend(context, attemptNumber + 1)) return false;

    host.emit('OnRetry', 'Warning', context, { outcome, attemptNumber, retryDelay });
    if (settings.onRetry) {
      const args = { context, outcome, attemptNumber, retryDelay, duration };
      await context.untilAborted(() => host.notify(settings.onRetry, args));
      if (!this.canWait(retryDelay, attempt)) return false;
    }
    context.stop(outcome);
    if (retryDelay > 0 && !(await host.wait(retryDelay, context, outcome))) return false;
    if (retryDelay === 0 && (attemptNumber + 1) % RETRIES_PER_TURN === 0) await nextTurn();
    // A handler that timed out may be about to stop, or may have begun its response meanwhile.
    if (!this.mayRepeat(attempt, 'now')) await nextTurn();
    context.throwIfAborted();
    return this.mayRepeat(attempt, 'now');
  }

  /** Gives `undefined` when the other side asks for a longer wait than we accept. */
  private async delayAfter(
    { context, outcome, attemptNumber }: EndedAttempt,
    backoff: Backoff,
  ): Promise<number | undefined> {
    const { delayGenerator, respectRetryAfter, maxRetryAfter } = this.settings;
    const computed = backoff.after(attemptNumber);
    const given = delayGenerator && (await delayGenerator({ context, outcome, attemptNumber }));
    const generated = toMilliseconds(given ?? -1);
    if (generated >= 0) return generated;
    const longest = Math.min(maxRetryAfter, context.timeLeft());
    const asked = respectRetryAfter ? context.requestedWait(outcome, longest) : undefined;
    if (asked === undefined) return computed;
    return asked <= maxRetryAfter ? asked : undefined;
  }

  private mayRepeat({ context, outcome }: EndedAttempt, start: 'now' | 'later'): boolean {
    const { respectRetryAfter } = this.settings;
    return context.mayRepeat(outcome, { start, respectRetryAfter });
  }

  private canWait(ms: number, { context, outcome }: EndedAttempt): boolean {
    context.throwIfAborted();
    const timeLeft = context.timeLeft();
    return (ms < timeLeft || timeLeft === Infinity) && this.host.canWait(ms, context, outcome);
  }

  private now(): number {
    return this.host.clock.now();
  }
}
