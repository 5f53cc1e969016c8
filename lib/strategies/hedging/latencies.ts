const KEPT = 500;
const FEWEST = 10;

/** The latest latencies of primary attempts. */
export class Latencies {
  private readonly samples: number[] = [];
  private added = 0;
  private sorted = new Float64Array();
  private sortedAt = 0;

  get isEmpty(): boolean {
    return this.added === 0;
  }

  add(ms: number): void {
    this.samples[this.added++ % KEPT] = ms;
  }

  /** By nearest rank. Gives `undefined` while there are too few samples to judge from. */
  percentile(percent: number): number | undefined {
    if (this.added < FEWEST) return undefined;
    // Sorting again only once a twentieth is new keeps the cost for each call flat.
    if (this.added - this.sortedAt >= this.samples.length / 20) {
      this.sorted = Float64Array.from(this.samples).sort();
      this.sortedAt = this.added;
    }
    return this.sorted[Math.ceil((percent * this.sorted.length) / 100) - 1];
  }
}
