import type { Span } from '../peers.js';

interface Bucket {
  readonly start: number;
  total: number;
  marked: number;
}

export interface WindowCounts {
  readonly total: number;
  readonly marked: number;
  /** The starts of the oldest bucket in the window, and of the newest. */
  readonly since: number;
  readonly bucket: number;
}

/** Recent counts of all replicas, each of which reads them through a window of its own. */
export class PooledWindow {
  private buckets: Bucket[] = [];
  private keptUntil = -Infinity;

  isEmptyAt(now: number): boolean {
    return now >= this.keptUntil;
  }

  /** Gives the counts in the window, these included. */
  add(now: number, { window, keep }: Span, total: number, marked: number): WindowCounts {
    const kept = Math.max(window, keep);
    this.buckets = this.buckets.filter(({ start }) => now - start < kept);
    let last = this.buckets.at(-1);
    if (total + marked > 0) {
      if (!last || now - last.start >= window / 10) {
        this.buckets.push((last = { start: now, total: 0, marked: 0 }));
      }
      last.total += total;
      last.marked += marked;
      this.keptUntil = now + kept;
    }
    const recent = this.buckets.filter(({ start }) => now - start < window);
    return {
      total: recent.reduce((sum, bucket) => sum + bucket.total, 0),
      marked: recent.reduce((sum, bucket) => sum + bucket.marked, 0),
      since: recent[0]?.start ?? now,
      bucket: last?.start ?? now,
    };
  }
}
