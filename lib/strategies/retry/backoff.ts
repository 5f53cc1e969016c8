import type { RetrySettings } from './retry.options.js';

/** About 29,000 years: where a delay stops growing, so that it never becomes infinite or NaN. */
const LONGEST_DELAY = 922_337_203_685_477;

/** The delays of one call, in milliseconds. */
export class Backoff {
  private previous = 0;

  constructor(
    private readonly settings: RetrySettings,
    private readonly random: () => number,
  ) {}

  /** The delay after attempt `n` has failed. */
  after(n: number): number {
    const { delay, maxDelay = Infinity } = this.settings;
    const base = Array.isArray(delay) ? (delay[Math.min(n, delay.length - 1)] ?? 0) : delay;
    if (base === 0 || base === Infinity) return Math.min(base, maxDelay);
    const grown = base * this.factor(n);
    return Math.min(grown < LONGEST_DELAY ? grown : LONGEST_DELAY, maxDelay);
  }

  private factor(n: number): number {
    const { delay, backoffType, backoffMultiplier = 2, useJitter } = this.settings;
    const type = Array.isArray(delay) ? 'constant' : backoffType;
    if (type === 'exponential' && useJitter && backoffMultiplier === 2) return this.decorrelated(n);
    const steps = type === 'exponential' ? backoffMultiplier ** n : type === 'linear' ? n + 1 : 1;
    return useJitter ? steps * (0.75 + 0.5 * this.random()) : steps;
  }

  /**
   * Polly's jitter, after George Polevoy: draw a point on a smooth exponential curve and wait for
   * the rise since the last one. Medians still double, but retries do not bunch.
   */
  private decorrelated(n: number): number {
    const t = n + this.random();
    const point = 2 ** t * Math.tanh(Math.sqrt(4 * t));
    const rise = point - this.previous;
    this.previous = point;
    return rise / 1.4;
  }
}
