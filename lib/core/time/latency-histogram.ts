// Latencies from 0.01 ms to about three hours, in buckets that are 9% wide.
const SHORTEST = 0.01;
const BUCKETS_PER_DOUBLING = 8;
const BUCKETS = 30 * BUCKETS_PER_DOUBLING;

/** Any number of durations in a fixed amount of memory. */
export class LatencyHistogram {
  count = 0;
  private slowest = 0;
  private readonly buckets = new Float64Array(BUCKETS);

  add(duration: number): void {
    this.count++;
    if (duration > this.slowest) this.slowest = duration;
    const exact = Math.ceil(Math.log2(duration / SHORTEST) * BUCKETS_PER_DOUBLING);
    const bucket = Math.min(Math.max(exact, 0), BUCKETS - 1);
    this.buckets[bucket] = (this.buckets[bucket] ?? 0) + 1;
  }

  addAll(other: LatencyHistogram): void {
    this.count += other.count;
    this.slowest = Math.max(this.slowest, other.slowest);
    other.buckets.forEach((count, at) => (this.buckets[at] = (this.buckets[at] ?? 0) + count));
  }

  get percentiles(): { p50: number; p95: number; p99: number } {
    return { p50: this.percentile(50), p95: this.percentile(95), p99: this.percentile(99) };
  }

  /** Up to 9% too high, and 0 without durations. */
  percentile(percent: number): number {
    let left = Math.ceil((this.count * percent) / 100);
    const bucket = this.buckets.findIndex((count) => (left -= count) <= 0);
    const top = SHORTEST * 2 ** (bucket / BUCKETS_PER_DOUBLING);
    return Number(Math.min(top, this.slowest).toPrecision(3));
  }

  clear(): void {
    this.count = this.slowest = 0;
    this.buckets.fill(0);
  }
}
