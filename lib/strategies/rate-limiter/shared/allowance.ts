import {
  type Algorithm,
  capacityOf,
  type RateLimits,
  replay,
  type Spending,
} from '../../../core/limits/rate-algorithms.js';

/**
 * What one replica may spend while the store is away. It goes on with the fleet's account as if
 * every replica spent what this one does, which gives it its share of what was left and of what
 * comes free.
 */
export class Allowance {
  private fleet: Algorithm;
  /** The same account, had nobody spent anything since. */
  private untouched: Algorithm;

  /** @param known What the fleet had spent when the store last answered. */
  constructor(
    known: Spending,
    private limits: RateLimits,
    private readonly replicas: number,
  ) {
    this.fleet = replay(known, limits);
    this.untouched = replay(known, limits);
  }

  reconfigure(limits: RateLimits, now: number): void {
    if (limits.algorithm !== this.limits.algorithm) {
      this.untouched = replay(this.untouched.spendingAt(now, this.limits), limits);
      this.fleet = replay(this.fleet.spendingAt(now, this.limits), limits);
    }
    this.limits = limits;
  }

  /** Milliseconds until there are so many permits; 0 if there are now. */
  waitAt(now: number, count: number): number {
    // Each replica may take as many, and a share is rounded up by at most one permit.
    const needed = count > 1 ? (count - 1) * this.replicas + 1 : count;
    return this.fleet.waitAt(now, this.limits, Math.min(needed, capacityOf(this.limits)));
  }

  tryTake(now: number, count: number): boolean {
    if (this.waitAt(now, count) > 0) return false;
    this.fleet.spend(now, count * this.replicas);
    return true;
  }

  /** As `Permits.correct`, for permits that were taken here. */
  correct(now: number, at: number, change: number): void {
    const { fleet, limits, replicas } = this;
    fleet.spentAt(now, limits);
    if (change > 0) fleet.spend(now, change * replicas);
    else fleet.refund(now, limits, at, -change * replicas);
  }

  /** The permits taken here that still count: this replica's part of the newest in the account. */
  spendingAt(now: number): Spending {
    const { limits, replicas } = this;
    const own = (permits: number): number =>
      limits.algorithm === 'token-bucket' ? permits / replicas : Math.ceil(permits / replicas);
    let upTo = -this.untouched.spentAt(now, limits);
    return this.fleet.spendingAt(now, limits).flatMap(([at, count]) => {
      const before = own(Math.max(0, upTo));
      const added = own(Math.max(0, (upTo += count))) - before;
      return added > 0 ? [[at, added] as const] : [];
    });
  }
}
