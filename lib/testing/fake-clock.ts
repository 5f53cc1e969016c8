import type { Clock } from '../core/time/clock.js';
import { type Duration, toMilliseconds } from '../core/time/duration.js';
import { show } from '../core/util/show.js';
import { nextTurn } from '../core/time/real-timers.js';
import { Timeline } from '../core/time/timeline.js';

/**
 * A clock that starts at 0 and moves only when told. It leaves `Date` and the global timers alone,
 * whether or not they are fake.
 */
export class FakeClock implements Clock {
  private time = 0;
  private readonly timers = new Timeline();
  private readonly cleanUps = new Set<unknown>();
  private advancing: Promise<unknown> = Promise.resolve();

  /** How many timers have neither fired nor been cancelled. */
  get pendingTimers(): number {
    return this.timers.size - this.cleanUps.size;
  }

  /**
   * The milliseconds by which it has been advanced.
   *
   * @example
   * expect(new FakeClock().now()).toBe(0);
   */
  now(): number {
    return this.time;
  }

  /**
   * Runs `callback` once `advance` has passed `ms` from now. Returns how to cancel that.
   *
   * @example
   * const slow = () => new Promise<void>((done) => clock.schedule(done, 500));
   */
  schedule(callback: () => void, ms: number): () => void {
    if (typeof callback !== 'function') {
      throw new TypeError(`Expected a function to schedule, found ${show(callback)}`);
    }
    if (typeof ms !== 'number' || Number.isNaN(ms)) {
      throw new TypeError(`Expected a delay in milliseconds, found ${show(ms)}`);
    }
    return this.timers.add(this.time + Math.max(ms, 0), callback);
  }

  /** @internal */
  scheduleCleanUp(callback: () => void, ms: number): () => void {
    const cancel = this.schedule(() => (this.cleanUps.delete(cancel), callback()), ms);
    this.cleanUps.add(cancel);
    return () => void (this.cleanUps.delete(cancel) && cancel());
  }

  /**
   * Moves time on and fires the timers that fall due, in order, also those scheduled meanwhile.
   * Promises settle before and after each. Calls that overlap run one after the other.
   * If a timer throws, it rejects with that error and time stays at that timer.
   *
   * @example
   * const call = pipeline.executeOutcome(work);
   * await clock.advance('2s');
   * expect((await call).ok).toBe(true);
   */
  async advance(duration: Duration): Promise<void> {
    const ms = toMilliseconds(duration);
    if (ms < 0 || ms === Infinity) {
      throw new RangeError(`Expected a finite duration of 0 or more, found ${show(duration)}`);
    }
    const done = this.advancing.then(() => this.runUntil(this.time + ms));
    this.advancing = done.catch(() => {});
    await done;
  }

  private async runUntil(end: number): Promise<void> {
    for (;;) {
      await nextTurn();
      const timer = this.timers.first;
      if (!timer || timer.at > end) break;
      this.timers.remove(timer);
      this.time = timer.at;
      timer.callback();
    }
    this.time = end;
  }
}
