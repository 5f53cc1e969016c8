import type { Host } from '../../core/host.js';
import { type Algorithm, ALGORITHMS, type Spending } from '../../core/limits/rate-algorithms.js';
import { WaitQueue } from '../../core/limits/wait-queue.js';
import { detached } from '../../core/util/detached.js';
import type { RateLimiterSettings } from './rate-limiter.options.js';

/** The spent permits, and the calls that wait for one. It outlives a reload. */
export class Permits {
  readonly queue: WaitQueue;
  private algorithm: Algorithm;
  /** One timer serves the queue, and runs only while somebody is in it. */
  private cancelTimer: (() => void) | undefined = undefined;

  constructor(
    private limits: RateLimiterSettings,
    private readonly host: Host,
  ) {
    this.algorithm = new ALGORITHMS[limits.algorithm]();
    this.queue = new WaitQueue(
      host,
      () => this.setTimer(),
      () => this.wait,
    );
  }

  get spent(): number {
    return this.algorithm.spentAt(this.host.clock.now(), this.limits);
  }

  get spending(): Spending {
    return this.algorithm.spendingAt(this.host.clock.now(), this.limits);
  }

  /** Milliseconds until the next permit. */
  get wait(): number {
    return this.algorithm.waitAt(this.host.clock.now(), this.limits);
  }

  reconfigure(limits: RateLimiterSettings): this {
    const { spent } = this;
    if (limits.algorithm !== this.limits.algorithm) {
      // Carry the spent permits over to the new algorithm, as if they were spent just now.
      const now = this.host.clock.now();
      this.algorithm = new ALGORITHMS[limits.algorithm]();
      this.algorithm.spend(now, Math.ceil(spent));
    }
    this.limits = limits;
    this.admitWaiting();
    return this;
  }

  tryTake(): boolean {
    // The timer may be late, and those who wait come first.
    if (this.queue.size > 0 && this.wait <= 0) this.admitWaiting();
    return this.queue.size === 0 && this.take();
  }

  /** Counts a permit of a shared limit. */
  record(): void {
    const now = this.host.clock.now();
    this.algorithm.spentAt(now, this.limits);
    this.algorithm.spend(now);
  }

  private take(): boolean {
    const now = this.host.clock.now();
    if (this.algorithm.waitAt(now, this.limits) > 0) return false;
    this.algorithm.spend(now);
    return true;
  }

  private admitWaiting(): void {
    while (this.wait <= 0 && this.queue.hasNext() && this.take()) this.queue.admitFirst();
    this.queue.refuseLate();
    this.setTimer();
  }

  private setTimer(): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    if (this.queue.size === 0) return;
    // Wait at least 1 µs: less might not advance a floating-point clock, and would loop for ever.
    const wait = Math.max(this.wait, 0.001);
    this.cancelTimer = detached(() => this.host.clock.schedule(() => this.admitWaiting(), wait));
  }
}
