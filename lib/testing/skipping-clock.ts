import { type Clock, systemClock } from '../core/time/clock.js';
import { nextTurn } from '../core/time/real-timers.js';
import { Timeline } from '../core/time/timeline.js';

/** Runs with real time, and jumps ahead to each of its timers instead of waiting for it. */
export class SkippingClock implements Clock {
  private skipped = 0;
  private running = false;
  private readonly timers = new Timeline();

  now(): number {
    return systemClock.now() + this.skipped;
  }

  skip(ms: number): void {
    this.skipped += Math.ceil(ms);
  }

  schedule(callback: () => void, ms: number): () => void {
    if (ms === Infinity) return () => {};
    const cancel = this.timers.add(this.now() + ms, callback);
    if (!this.running) void this.run();
    return cancel;
  }

  /** One timer a turn, so that endless retries still give way to I/O and aborts. */
  private async run(): Promise<void> {
    this.running = true;
    try {
      for (;;) {
        await nextTurn();
        const timer = this.timers.first;
        if (!timer) return;
        this.timers.remove(timer);
        this.skipped += Math.max(0, Math.ceil(timer.at - this.now()));
        timer.callback();
      }
    } finally {
      this.running = false;
    }
  }
}
