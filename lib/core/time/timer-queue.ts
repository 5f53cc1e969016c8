import { performance } from 'node:perf_hooks';
import { detached } from '../util/detached.js';
import { type Linked, LinkedList } from '../util/linked-list.js';
import { afterArrivedIo, LONGEST_GRACE } from './after-arrived-io.js';
import { LONGEST_TIMER } from './clock.js';
import { setTimeout } from './real-timers.js';

export interface QueuedTimer extends Linked<QueuedTimer> {
  dueAt: number;
  expire(): void;
}

/**
 * Real-time timers of one length, served by a single Node timer. They come due in the order they
 * were added, so adding and removing one is a list operation, where `setTimeout` and `clearTimeout`
 * for each call would double the cost of a pipeline.
 */
export class TimerQueue {
  private readonly timers = new LinkedList<QueuedTimer>();
  private expiredAt = -Infinity;
  private handle: NodeJS.Timeout | undefined = undefined;

  constructor(private readonly ms: number) {}

  add(timer: QueuedTimer): void {
    timer.dueAt = performance.now() + this.ms;
    this.timers.push(timer);
    if (!this.handle) this.arm(this.ms);
    else if (this.timers.size === 1) this.handle.ref();
  }

  remove(timer: QueuedTimer): void {
    this.timers.remove(timer);
    if (this.timers.size === 0) this.handle?.unref();
  }

  timeLeft(timer: QueuedTimer): number {
    return timer.dueAt - performance.now();
  }

  private arm(ms: number): void {
    const wait = Math.max(1, Math.min(Math.ceil(ms), LONGEST_TIMER));
    this.handle = detached(() => setTimeout(() => this.fire(), wait));
  }

  private fire(): void {
    const now = performance.now();
    const { first } = this.timers;
    if (!first || first.dueAt > now) return this.armForFirst();
    // Time spent in the last grace period is not lateness, or each grace would cause the next.
    const lateBy = now - first.dueAt - (first.dueAt < this.expiredAt ? LONGEST_GRACE : 0);
    afterArrivedIo(lateBy, () => this.expireDueBy(now));
  }

  private expireDueBy(time: number): void {
    let timer: QueuedTimer | undefined;
    while ((timer = this.timers.first) && timer.dueAt <= time) {
      this.timers.remove(timer);
      timer.expire();
    }
    this.expiredAt = performance.now();
    this.armForFirst();
  }

  private armForFirst(): void {
    const { first } = this.timers;
    this.handle = undefined;
    if (first) this.arm(this.timeLeft(first));
  }
}
