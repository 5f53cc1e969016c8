import type { Clock } from '../core/time/clock.js';
import { setImmediate } from '../core/time/real-timers.js';
import { Timeline } from '../core/time/timeline.js';

const LARGEST_BATCH = 256;

/** Jumps from one timer to the next. */
export class VirtualClock implements Clock {
  fired = 0;
  firedAtThisTime = 0;
  private time = 0;
  private readonly timers = new Timeline();

  /** @param check Runs after each batch of timers, and throws to stop the clock. */
  constructor(private readonly check: () => void) {}

  now(): number {
    return this.time;
  }

  schedule(callback: () => void, ms: number): () => void {
    return this.timers.add(this.time + Math.max(ms, 0), callback);
  }

  /** Fires the timers up to that time, or until `isDone`. Promises settle after each. */
  async runUntil(end: number, isDone?: () => boolean): Promise<void> {
    const isDue = (): boolean => (this.timers.first?.at ?? Infinity) <= end && !isDone?.();
    // Batches start small, since most of a large one would go unused in light traffic.
    for (let size = 4; isDue(); size = Math.min(2 * size, LARGEST_BATCH)) {
      await inTurns(size, () => isDue() && this.fireFirst());
      this.check();
    }
    this.time = end;
  }

  private fireFirst(): void {
    const timer = this.timers.first;
    if (!timer) return;
    this.timers.remove(timer);
    this.fired++;
    this.firedAtThisTime = timer.at === this.time ? this.firedAtThisTime + 1 : 1;
    this.time = timer.at;
    timer.callback();
  }
}

/**
 * Runs `step` that many times, and lets promises settle after each. Node does that between the
 * immediates of one turn of its event loop, so queueing them together saves a turn for each step.
 */
function inTurns(count: number, step: () => unknown): Promise<void> {
  return new Promise((resolve, reject: (error: Error) => void) => {
    const guarded = (): void => {
      try {
        step();
      } catch (error) {
        reject(error as Error);
      }
    };
    for (let queued = 0; queued < count; queued++) setImmediate(guarded);
    setImmediate(resolve);
  });
}
