import {
  type Algorithm,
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
  private own: Algorithm;

  /** @param known What the fleet had spent when the store last answered. */
  constructor(
    known: Spending,
    private limits: RateLimits,
    private readonly replicas: number,
  ) {
    this.fleet = replay(known, limits);
    this.own = replay([], limits);
  }

  reconfigure(limits: RateLimits, now: number): void {
    if (limits.algorithm !== this.limits.algorithm) {
      this.own = replay(this.spendingAt(now), limits);
      this.fleet = replay(this.fleet.spendingAt(now, this.limits), limits);
    }
    this.limits = limits;
  }

  /** Milliseconds until there is a permit; 0 if there is one now. */
  waitAt(now: number): number {
    return this.fleet.waitAt(now, this.limits);
  }

  tryTake(now: number): boolean {
    if (this.waitAt(now) > 0) return false;
    this.fleet.spend(now, this.replicas);
    this.own.spentAt(now, this.share);
    this.own.spend(now);
    return true;
  }

  /** The permits taken here that still count. */
  spendingAt(now: number): Spending {
    return this.own.spendingAt(now, this.share);
  }

  private get share(): RateLimits {
    return { ...this.limits, permitLimit: this.limits.permitLimit / this.replicas };
  }
}
