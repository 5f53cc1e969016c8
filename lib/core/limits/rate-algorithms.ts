export interface RateLimits {
  readonly algorithm: 'sliding-window' | 'fixed-window' | 'token-bucket';
  readonly permitLimit: number;
  readonly window: number;
  readonly burst?: number | undefined;
  /** Present if a call may take any number of permits, and give some back. */
  readonly cost?: unknown;
}

/** The most permits that can be had at once. */
export function capacityOf({ algorithm, permitLimit, burst = permitLimit }: RateLimits): number {
  return algorithm === 'token-bucket' ? burst : permitLimit;
}

/** Permits that count, oldest first: when they were spent, and how many. */
export type Spending = readonly (readonly [at: number, count: number])[];

/** The most groups into which a sliding window sums up its permits. */
export const SPENDING_GROUPS = 8;

/**
 * Keeps account of spent permits. It is given the limits on each use, so a reload can change them.
 */
export interface Algorithm {
  /** Milliseconds until there are so many permits, which must fit the capacity; 0 if there are now. */
  waitAt(now: number, limits: RateLimits, count: number): number;
  spend(now: number, count: number): void;
  /** Gives back permits that were spent at that time, if they still count. */
  refund(now: number, limits: RateLimits, at: number, count: number): void;
  /** The permits that still count against the limit. */
  spentAt(now: number, limits: RateLimits): number;
  /** The same permits in a few groups, from which `replay` makes an account no more lenient. */
  spendingAt(now: number, limits: RateLimits): Spending;
}

/** Remembers when permits were spent, so that no window, wherever it starts, holds too many. */
class SlidingWindow implements Algorithm {
  private times: number[] = [];
  /** For each time, the permits that were spent up to it. Those before `oldest` have expired. */
  private totals: number[] = [];
  private oldest = 0;

  private get expired(): number {
    return this.oldest > 0 ? (this.totals[this.oldest - 1] as number) : 0;
  }

  private get total(): number {
    return this.totals.at(-1) ?? 0;
  }

  waitAt(now: number, limits: RateLimits, count: number): number {
    const excess = this.spentAt(now, limits) + count - limits.permitLimit;
    return excess > 0 ? limits.window - (now - (this.timeOf(excess) ?? now)) : 0;
  }

  spend(now: number, count: number): void {
    if (count <= 0) return;
    this.totals.push(this.total + Math.ceil(count));
    this.times.push(now);
  }

  refund(now: number, limits: RateLimits, at: number, count: number): void {
    if (now - at >= limits.window) return;
    const { times, totals } = this;
    const last = times.lastIndexOf(at);
    if (last < this.oldest) return;
    let first = last;
    while (first > this.oldest && times[first - 1] === at) first--;
    const before = totals[first - 1] ?? 0;
    const given = Math.min(count, (totals[last] as number) - before);
    for (let index = first; index < totals.length; index++)
      totals[index] = Math.max(before, (totals[index] as number) - given);
  }

  spendingAt(now: number, limits: RateLimits): Spending {
    const spent = this.spentAt(now, limits);
    const groups = Math.min(spent, SPENDING_GROUPS);
    const upTo = (group: number): number => Math.floor((spent * group) / groups);
    return Array.from({ length: groups }, (_, group) => [
      this.timeOf(upTo(group + 1)) ?? now,
      upTo(group + 1) - upTo(group),
    ]);
  }

  spentAt(now: number, { window }: RateLimits): number {
    while (now - (this.times[this.oldest] ?? Infinity) >= window) this.oldest++;
    // Compact only when over half the entries have expired, so the amortised cost is constant.
    if (this.oldest * 2 > this.times.length) {
      const { expired, oldest } = this;
      this.times = this.times.slice(oldest);
      this.totals = this.totals.slice(oldest).map((total) => total - expired);
      this.oldest = 0;
    }
    return this.total - this.expired;
  }

  /** When the nth of the permits that count was spent, from 1. */
  private timeOf(nth: number): number | undefined {
    const wanted = this.expired + nth;
    let [low, high] = [this.oldest, this.totals.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.totals[middle] as number) < wanted) low = middle + 1;
      else high = middle;
    }
    return this.times[low];
  }
}

/** A window starts with the first permit after the last window has ended. */
class FixedWindow implements Algorithm {
  private startedAt = 0;
  private spent = 0;

  waitAt(now: number, limits: RateLimits, count: number): number {
    return this.spentAt(now, limits) + count <= limits.permitLimit
      ? 0
      : limits.window - (now - this.startedAt);
  }

  spend(now: number, count: number): void {
    if (this.spent === 0) this.startedAt = now;
    this.spent += count;
  }

  refund(now: number, limits: RateLimits, at: number, count: number): void {
    if (at >= this.startedAt) this.spent = Math.max(0, this.spentAt(now, limits) - count);
  }

  spendingAt(now: number, limits: RateLimits): Spending {
    return this.spentAt(now, limits) > 0 ? [[this.startedAt, this.spent]] : [];
  }

  spentAt(now: number, { window }: RateLimits): number {
    if (now - this.startedAt >= window) this.spent = 0;
    return this.spent;
  }
}

/** Counts the tokens missing from the bucket, which drip back at `permitLimit` a window. */
class TokenBucket implements Algorithm {
  private missing = 0;
  private countedAt = 0;

  waitAt(now: number, limits: RateLimits, count: number): number {
    const { permitLimit, window, burst = permitLimit } = limits;
    const short = this.spentAt(now, limits) + count - burst;
    // Ignore floating-point error, which would otherwise make a caller wait again.
    return short < 1e-9 ? 0 : (short * window) / permitLimit;
  }

  spend(now: number, count: number): void {
    this.missing += count;
    this.countedAt = now;
  }

  refund(now: number, limits: RateLimits, at: number, count: number): void {
    if (now - at < limits.window) this.missing = Math.max(0, this.spentAt(now, limits) - count);
  }

  spendingAt(now: number, limits: RateLimits): Spending {
    return this.spentAt(now, limits) > 0 ? [[now, this.missing]] : [];
  }

  spentAt(now: number, { permitLimit, window }: RateLimits): number {
    this.missing = Math.max(0, this.missing - ((now - this.countedAt) * permitLimit) / window);
    this.countedAt = now;
    return this.missing;
  }
}

export const ALGORITHMS: Record<RateLimits['algorithm'], new () => Algorithm> = {
  'sliding-window': SlidingWindow,
  'fixed-window': FixedWindow,
  'token-bucket': TokenBucket,
};

/** A new account, in which these permits have been spent. */
export function replay(spending: Spending, limits: RateLimits): Algorithm {
  const algorithm = new ALGORITHMS[limits.algorithm]();
  for (const [at, count] of spending) {
    algorithm.spentAt(at, limits);
    algorithm.spend(at, count);
  }
  return algorithm;
}
