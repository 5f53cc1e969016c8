interface Bucket {
  readonly startedAt: number;
  total: number;
  marked: number;
}

const BUCKETS = 10;

/**
 * Counts recent events, and the marked ones among them, in fixed memory. A bucket covers a tenth of
 * the window from its first event, and is dropped whole once it is as old as the window.
 */
export class RollingWindow {
  total = 0;
  marked = 0;
  private buckets: Bucket[] = [];
  private current: Bucket | undefined = undefined;

  /** @param length In milliseconds. It may be changed; the counts so far are kept. */
  constructor(public length: number) {}

  /** @param count 0 marks an event that was added earlier. */
  add(now: number, marked: boolean, count: 0 | 1 = 1): void {
    let bucket = this.current;
    if (!bucket || now - bucket.startedAt >= this.length / BUCKETS) {
      this.expire(now);
      bucket = this.current = { startedAt: now, total: 0, marked: 0 };
      this.buckets.push(bucket);
    }
    bucket.total += count;
    this.total += count;
    if (marked) {
      bucket.marked++;
      this.marked++;
    }
  }

  /** Drops what is too old. Call it before reading the counts. */
  expire(now: number): this {
    let oldest: Bucket | undefined;
    while ((oldest = this.buckets[0]) && now - oldest.startedAt >= this.length) {
      this.buckets.shift();
      this.total -= oldest.total;
      this.marked -= oldest.marked;
      if (oldest === this.current) this.current = undefined;
    }
    return this;
  }

  clear(): void {
    this.buckets = [];
    this.current = undefined;
    this.total = this.marked = 0;
  }
}
