import type { Ending } from './ending.js';

/**
 * Attempts that started one after another, and are judged together. Going by those that happen to
 * end in some window would favour the quick ones.
 */
export class Batch {
  started = 0;
  running = 0;
  timedOut = 0;
  rejected = 0;
  /** Those that were answered in under half of the target. */
  quick = 0;
  /** When it stopped taking attempts. */
  closedAt: number | undefined = undefined;
  /** The longest that any of them was allowed to take. */
  timeout = 0;
  private timed = 0;
  private totalTime = 0;
  private totalSquares = 0;
  private runningStarts = 0;
  private totalConcurrency = 0;

  constructor(readonly openedAt: number) {}

  /** The attempts that say something about the dependency, or may yet. */
  get size(): number {
    return this.timed + this.rejected + this.running;
  }

  /** How many attempts were running, on average, when one of these started. */
  get concurrency(): number {
    return this.totalConcurrency / this.started;
  }

  /** The share that timed out or were rejected. */
  get lostShare(): number {
    return (this.timedOut + this.rejected) / Math.max(1, this.size);
  }

  /** The variance of the latencies, over the square of their mean. */
  get dispersion(): number {
    return this.totalTime > 0 ? (this.totalSquares * this.timed) / this.totalTime ** 2 - 1 : 0;
  }

  /** The mean latency. While some are running, it is the least that the mean can come to. */
  latencyAt(now: number): number {
    const total = this.totalTime + this.running * now - this.runningStarts;
    return Math.max(0, total) / Math.max(1, this.timed + this.running);
  }

  add(now: number, concurrency: number, timeout: number): void {
    this.started++;
    this.running++;
    this.runningStarts += now;
    this.totalConcurrency += concurrency;
    this.timeout = Math.max(this.timeout, timeout);
  }

  end(startedAt: number, now: number, ending: Ending, target: number): void {
    this.running--;
    this.runningStarts -= startedAt;
    if (ending === 'rejected') this.rejected++;
    if (ending === 'rejected' || ending === 'unknown') return;
    if (ending === 'timed-out') this.timedOut++;
    else if (now - startedAt < target / 2) this.quick++;
    this.timed++;
    this.totalTime += now - startedAt;
    this.totalSquares += (now - startedAt) ** 2;
  }
}
