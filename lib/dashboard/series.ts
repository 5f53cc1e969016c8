import { HISTORY_SECONDS, type Sample } from './protocol.js';

// Latencies from 0.01 ms to about three hours, in buckets that are 9% wide.
const SHORTEST = 0.01;
const BUCKETS_PER_DOUBLING = 8;
const BUCKETS = 30 * BUCKETS_PER_DOUBLING;

/** One pipeline's statistics by second. Using a later second closes the last, so no timer runs. */
export class Series {
  private readonly samples: Sample[] = [];
  private readonly latencies = new Uint32Array(BUCKETS);
  private second = -Infinity;
  private calls = 0;
  private failures = 0;
  private retries = 0;
  private refusals = 0;
  private mistakes = 0;
  private slowest = 0;

  addCall(second: number, duration: number, failed: boolean): void {
    this.moveTo(second);
    this.calls++;
    if (failed) this.failures++;
    if (duration > this.slowest) this.slowest = duration;
    const exact = Math.ceil(Math.log2(duration / SHORTEST) * BUCKETS_PER_DOUBLING);
    const bucket = Math.min(Math.max(exact, 0), BUCKETS - 1);
    this.latencies[bucket] = (this.latencies[bucket] ?? 0) + 1;
  }

  addMistake(second: number): void {
    this.moveTo(second);
    this.mistakes++;
  }

  addRetry(second: number): void {
    this.moveTo(second);
    this.retries++;
  }

  addRefusal(second: number): void {
    this.moveTo(second);
    this.refusals++;
  }

  /** The seconds that had traffic, later than `after` and up to `last`, which is complete. */
  between(after: number, last: number): Sample[] {
    this.moveTo(last + 1);
    const from = Math.max(after, last - HISTORY_SECONDS);
    return this.samples.slice(this.samples.findLastIndex(([second]) => second <= from) + 1);
  }

  private moveTo(next: number): void {
    if (next <= this.second) return;
    const { second, calls, failures, retries, refusals, samples } = this;
    this.second = next;
    if (calls + retries + refusals === 0) return;

    const [p50, p95, p99] = [this.percentile(50), this.percentile(95), this.percentile(99)];
    const sample: Sample = [second, calls, failures, retries, refusals, p50, p95, p99];
    if (this.mistakes > 0) sample.push(this.mistakes);
    samples.push(sample);
    if (samples.length > HISTORY_SECONDS) samples.shift();
    this.calls = this.failures = this.retries = this.refusals = this.mistakes = this.slowest = 0;
    this.latencies.fill(0);
  }

  /** The upper bound of the percentile's bucket, or the slowest call if that is less. */
  private percentile(percent: number): number {
    let left = Math.ceil((this.calls * percent) / 100);
    const bucket = this.latencies.findIndex((count) => (left -= count) <= 0);
    const top = SHORTEST * 2 ** (bucket / BUCKETS_PER_DOUBLING);
    return Number(Math.min(top, this.slowest).toPrecision(3));
  }
}
