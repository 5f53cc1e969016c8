export interface RateLimits {
  readonly algorithm: 'sliding-window' | 'fixed-window' | 'token-bucket';
  readonly permitLimit: number;
  readonly window: number;
  readonly burst?: number | undefined;
}

/** Permits that count, oldest first: when they were spent, and how many. */
export type Spending = readonly (readonly [at: number, count: number])[];

/** The most groups into which a sliding window sums up its permits. */
export const SPENDING_GROUPS = 8;

/**
 * Keeps account of spent permits. It is given the limits on each use, so a reload can change them.
 */
export interface Algorithm {
  /** Milliseconds until there is a permit; 0 if there is one now. */
  waitAt(now: number, limits: RateLimits): number;
  spend(now: number, count?: number): void;
  /** The permits that still count against the limit. */
  spentAt(now: number, limits: RateLimits): number;
  /** The same permits in a few groups, from which `replay` makes an account no more lenient. */
  spendingAt(now: number, limits: RateLimits): Spending;
}

/** Remembers when each permit was spent, so that no window, wherever it starts, holds too many. */
class SlidingWindow implements Algorithm {
  private times: number[] = [];
  private oldest = 0;

  waitAt(now: number, limits: RateLimits): number {
    if (this.spentAt(now, limits) < limits.permitLimit) return 0;
    return limits.window - (now - (this.times.at(-limits.permitLimit) ?? now));
  }

  spend(now: number, count = 1): void {
    for (let index = 0; index < count; index++) this.times.push(now);
  }

  spendingAt(now: number, limits: RateLimits): Spending {
    const spent = this.spentAt(now, limits);
    const groups = Math.min(spent, SPENDING_GROUPS);
    const upTo = (group: number): number => Math.floor((spent * group) / groups);
    return Array.from({ length: groups }, (_, group) => [
      this.times[this.oldest + upTo(group + 1) - 1] ?? now,
      upTo(group + 1) - upTo(group),
    ]);
  }

  spentAt(now: number, { window }: RateLimits): number {
    while (now - (this.times[this.oldest] ?? Infinity) >= window) this.oldest++;
    // Compact only when over half the entries have expired, so the amortised cost is constant.
    if (this.oldest * 2 > this.times.length) {
      this.times = this.times.slice(this.oldest);
      this.oldest = 0;
    }
    return this.times.length - this.oldest;
  }
}

/** A window starts with the first permit after the last window has ended. */
class FixedWindow implements Algorithm {
  private startedAt = 0;
  private spent = 0;

  waitAt(now: number, limits: RateLimits): number {
    return this.spentAt(now, limits) < limits.permitLimit
      ? 0
      : limits.window - (now - this.startedAt);
  }

  spend(now: number, count = 1): void {
    if (this.spent === 0) this.startedAt = now;
    this.spent += count;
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

  waitAt(now: number, limits: RateLimits): number {
    const { permitLimit, window, burst = permitLimit } = limits;
    const short = this.spentAt(now, limits) + 1 - burst;
    // Ignore floating-point error, which would otherwise make a caller wait again.
    return short < 1e-9 ? 0 : (short * window) / permitLimit;
  }

  spend(now: number, count = 1): void {
    this.missing += count;
    this.countedAt = now;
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
