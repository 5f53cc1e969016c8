export interface RateLimits {
  readonly algorithm: 'sliding-window' | 'fixed-window' | 'token-bucket';
  readonly permitLimit: number;
  readonly window: number;
  readonly burst?: number | undefined;
}

/**
 * Keeps account of spent permits. It is given the limits on each use, so a reload can change them.
 */
export interface Algorithm {
  /** Milliseconds until there is a permit; 0 if there is one now. */
  waitAt(now: number, limits: RateLimits): number;
  spend(now: number): void;
  /** The permits that still count against the limit. */
  spentAt(now: number, limits: RateLimits): number;
}

/** Remembers when each permit was spent, so that no window, wherever it starts, holds too many. */
class SlidingWindow implements Algorithm {
  private times: number[] = [];
  private oldest = 0;

  waitAt(now: number, limits: RateLimits): number {
    if (this.spentAt(now, limits) < limits.permitLimit) return 0;
    return limits.window - (now - (this.times.at(-limits.permitLimit) ?? now));
  }

  spend(now: number): void {
    this.times.push(now);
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

  spend(now: number): void {
    if (this.spent++ === 0) this.startedAt = now;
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

  spend(now: number): void {
    this.missing++;
    this.countedAt = now;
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
