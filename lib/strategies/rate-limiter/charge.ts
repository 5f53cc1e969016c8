/** What one attempt pays a limiter that has a `cost`. */
export class Charge {
  /** When it got its permits; absent until then. */
  at: number | undefined = undefined;
  /** How the store knows those permits; absent unless it gave them. */
  receipt: number | undefined = undefined;
  isCorrected = false;
  private counted: number;
  /** Permits that were added later count from then, so only the first ones can be given back. */
  private refundable: number;

  constructor(readonly cost: number) {
    this.counted = this.refundable = cost;
  }

  /**
   * Gives the permits to add or, if negative, to give back.
   * @param mostAdded Keeps one absurd figure from shutting the limiter for good.
   */
  correctTo(used: number, mostAdded: number): number {
    this.isCorrected = true;
    const wanted = Math.min(Math.ceil(used), this.cost + mostAdded) - this.counted;
    const change = Math.max(wanted, -this.refundable);
    this.counted += change;
    if (change < 0) this.refundable += change;
    return change;
  }
}
