import type { Clock } from '../../core/time/clock.js';

const KEPT = 500;
const FEWEST = 10;
/** Where calls are few, the latencies of an incident would otherwise pass for normal for days. */
const EXPIRY = 3_600_000;

/** The latest latencies of primary attempts. */
export class Latencies {
  private readonly samples: number[] = [];
  private readonly addedAt: number[] = [];
  private added = 0;
  private sorted = new Float64Array();
  private sortedAt = 0;
  /** When the oldest of `sorted` expires. */
  private sortedUntil = Infinity;

  constructor(private readonly clock: Clock) {}

  get isEmpty(): boolean {
    return this.added === 0;
  }

  add(ms: number): void {
    const index = this.added++ % KEPT;
    this.samples[index] = ms;
    this.addedAt[index] = this.clock.now();
  }

  /** By nearest rank. Gives `undefined` while there are too few samples to judge from. */
  percentile(percent: number): number | undefined {
    const now = this.clock.now();
    // Sorting again only once a twentieth is new keeps the cost for each call flat.
    const isOutdated = this.added - this.sortedAt > this.sorted.length / 20;
    if (isOutdated || now >= this.sortedUntil) this.sort(now);
    const { sorted } = this;
    return sorted.length < FEWEST
      ? undefined
      : sorted[Math.ceil((percent * sorted.length) / 100) - 1];
  }

  private sort(now: number): void {
    const isFresh = (at: number): boolean => now < at + EXPIRY;
    const { samples, addedAt } = this;
    this.sorted = Float64Array.from(samples.filter((_, i) => isFresh(addedAt[i] as number))).sort();
    this.sortedAt = this.added;
    this.sortedUntil = Math.min(...addedAt.filter(isFresh)) + EXPIRY;
  }
}
