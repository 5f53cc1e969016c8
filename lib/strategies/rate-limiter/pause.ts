import type { Context } from '../../core/context.js';
import { isRefusal, wrappedErrors } from '../../core/failure/causes.js';
import { statusOfResult } from '../../core/failure/response.js';
import { statusOf } from '../../core/failure/status.js';
import { requestedWaitOf } from '../../core/failure/requested-wait.js';
import type { Outcome } from '../../core/outcome.js';
import type { Clock } from '../../core/time/clock.js';

/** The most of a pause that the retry of a throttled call waits out, where others are refused. */
export const LONGEST_GRACE = 1000;

/** The time for which a dependency has asked to be left alone. */
export class Pause {
  private until: number | undefined = undefined;
  /** The calls that have had a 429, by the `properties` that their attempts share. */
  private readonly throttled = new WeakSet<object>();

  constructor(private readonly clock: Clock) {}

  /** Milliseconds until it is over. */
  get left(): number {
    return this.until === undefined ? 0 : Math.max(0, this.until - this.clock.now());
  }

  extend(ms: number): void {
    if (ms > this.left) this.until = this.clock.now() + ms;
  }

  shortenTo(ms: number): void {
    if (ms < this.left) this.until = this.clock.now() + ms;
  }

  /** Gives true for a 429 with a requested wait, and pauses for that. */
  hear(outcome: Outcome, context: Context, longest: number): boolean {
    const wait = isThrottled(outcome) ? requestedWaitOf(outcome) : undefined;
    if (wait === undefined) return false;
    this.throttled.add(context.properties);
    this.extend(Math.min(wait, longest));
    return true;
  }

  /**
   * A retry waits just as long as its own 429 asked, while the 429 of a call beside it ends the pause a
   * moment later. A refusal is not retried, so it would fail a call that no pause would have saved.
   */
  spares(context: Context): boolean {
    const { left } = this;
    return left > 0 && left <= LONGEST_GRACE && this.throttled.delete(context.properties);
  }
}

function isThrottled(outcome: Outcome): boolean {
  if (outcome.ok) return statusOfResult(outcome.result) === 429;
  const links = [...wrappedErrors(outcome.error)];
  // A limit of ours further in, such as one tenant's, says nothing about the dependency.
  return !links.some(isRefusal) && links.some((link) => statusOf(link) === 429);
}
