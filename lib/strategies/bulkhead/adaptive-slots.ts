import type { Context } from '../../core/context.js';
import { isTimeout, wrappedErrors } from '../../core/failure/causes.js';
import { read } from '../../core/failure/read.js';
import { failure, type Outcome, success } from '../../core/outcome.js';
import type { Clock } from '../../core/time/clock.js';
import { AdaptiveLimit, type LimitRange } from './adaptive-limit.js';
import type { Slots } from './slots.js';

/** Tells an adaptive limit how a bulkhead's attempts fare, and sizes the slots by it. It outlives a reload. */
export class AdaptiveSlots {
  readonly limit: AdaptiveLimit;
  /**
   * Attempts that hold a slot although nobody awaits them: aborted work, and streams past their first
   * item. They may never end, and so count only against `permitLimit`.
   */
  private unawaited = 0;
  private isRetired = false;

  constructor(
    private range: LimitRange,
    private readonly slots: Slots,
    private readonly clock: Clock,
  ) {
    this.limit = new AdaptiveLimit(range, clock);
    this.resize();
  }

  /** To be called for each call that asks for a slot too, which lifts a limit that has expired. */
  review(range = this.range): this {
    this.limit.reconfigure((this.range = range));
    this.resize();
    return this;
  }

  /** The attempts that are still running no longer move the limit. */
  retire(): void {
    this.isRetired = true;
  }

  /** Runs an attempt that has its slot. Calls `free` when its work has ended. */
  follow(run: () => Promise<unknown>, context: Context, free: () => void): Promise<unknown> {
    const { limit, clock } = this;
    const startedAt = clock.now();
    const attempt = limit.start(context.timeLeft());
    let isAwaited = true;
    const judge = (outcome: Outcome): void => {
      if (!isAwaited) return;
      isAwaited = false;
      context.cancellation?.unsubscribe(onAbort);
      this.unawaited++;
      limit.end();
      if (context.isInconclusive(outcome)) return;
      const took = clock.now() - startedAt;
      const timeout = outcome.ok ? undefined : [...wrappedErrors(outcome.error)].find(isAnyTimeout);
      if (timeout) limit.timedOut(attempt, isTimeout(timeout) ? timeout.timeout : took);
      // A dependency that fails or refuses at once needs no help, and would lower the mean.
      else if (!context.aborted && !context.isFailure(outcome, 'replace'))
        limit.answered(attempt, took);
    };
    const onAbort = { abort: (reason: unknown) => (judge(failure(reason)), this.resize()) };
    const release = (): void => {
      this.unawaited--;
      this.resize();
      free();
    };
    const ended = (outcome: Outcome): void => {
      judge(outcome);
      context.afterWork(release, { abandoned: false });
      this.resize();
    };
    context.cancellation?.subscribe(onAbort);
    const work = run();
    work.then(
      (result) => ended(success(result)),
      (error: unknown) => ended(failure(error)),
    );
    return work;
  }

  private resize(): void {
    const size = Math.min(this.range.permitLimit, Math.round(this.limit.value) + this.unawaited);
    if (!this.isRetired) this.slots.resize(size);
  }
}

/** Ours, or that of `AbortSignal.timeout` or an HTTP client. */
function isAnyTimeout(error: unknown): boolean {
  return isTimeout(error) || read(error, 'name') === 'TimeoutError';
}
