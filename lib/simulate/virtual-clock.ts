import type { Clock } from '../core/time/clock.js';
import { nextTurn, Timeline } from '../core/time/timeline.js';

/** Jumps from one timer to the next. */
export class VirtualClock implements Clock {
  private time = 0;
  private readonly timers = new Timeline();

  now(): number {
    return this.time;
  }

  schedule(callback: () => void, ms: number): () => void {
    return this.timers.add(this.time + Math.max(ms, 0), callback);
  }

  /** Fires the timers up to that time, or until `isDone`. Promises settle after each. */
  async runUntil(end: number, isDone?: () => boolean): Promise<void> {
    for (let timer = this.timers.first; timer && timer.at <= end; timer = this.timers.first) {
      if (isDone?.()) return;
      this.timers.remove(timer);
      this.time = timer.at;
      timer.callback();
      await nextTurn();
    }
    this.time = end;
  }
}
