import { AsyncResource, executionAsyncId } from 'node:async_hooks';
import type { Context } from '../context.js';
import { scheduleExpiry } from '../time/after-arrived-io.js';
import { type Clock, isRealTime } from '../time/clock.js';
import type { QueuedTimer, TimerQueue } from '../time/timer-queue.js';
import { Cancellation } from './cancellation.js';

/** What the deadlines of one timeout have in common. */
export interface TimeLimit {
  readonly ms: number;
  readonly clock: Clock;
  readonly queue: TimerQueue | undefined;
  /** Called when the time is up, in the caller's async context, to abort the deadline. */
  expired(deadline: Deadline, context: Context): void;
}

/** A cancellation with a timer. */
export class Deadline extends Cancellation implements QueuedTimer {
  previous: QueuedTimer | undefined = undefined;
  next: QueuedTimer | undefined = undefined;
  dueAt = 0;
  private cancelTimer: (() => void) | undefined = undefined;
  // A shared timer fires in nobody's async context, so the caller's is kept here. Naming the
  // trigger halves the cost of that.
  private readonly caller = new AsyncResource('ResilienceTimeout', executionAsyncId());

  constructor(
    readonly limit: TimeLimit,
    parent: Cancellation | undefined,
  ) {
    super(parent);
  }

  expire(): void {
    this.caller.runInAsyncScope(() => this.limit.expired(this, this.context?.parent as Context));
  }

  protected override timeToDeadline(): number {
    const { queue, clock } = this.limit;
    const own = queue && !this.cancelTimer ? queue.timeLeft(this) : this.dueAt - clock.now();
    return Math.min(own, super.timeToDeadline());
  }

  protected override begin(): void {
    const { queue, clock } = this.limit;
    if (queue && isRealTime(clock)) queue.add(this);
    else this.startOwnTimer();
    super.begin();
  }

  protected override end(): void {
    super.end();
    if (this.cancelTimer) this.cancelTimer();
    else this.limit.queue?.remove(this);
  }

  private startOwnTimer(): void {
    const { clock, ms } = this.limit;
    this.dueAt = clock.now() + ms;
    this.cancelTimer = scheduleExpiry(clock, ms, () => this.expire());
  }
}
