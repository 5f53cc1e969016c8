import type { Context } from '../../core/context.js';
import type { Host } from '../../core/host.js';
import {
  type Algorithm,
  ALGORITHMS,
  capacityOf,
  type Spending,
} from '../../core/limits/rate-algorithms.js';
import { WaitQueue } from '../../core/limits/wait-queue.js';
import { detached } from '../../core/util/detached.js';
import type { Charge } from './charge.js';
import { Pause } from './pause.js';
import { longestPause, type RateLimiterSettings } from './rate-limiter.options.js';

/** The spent permits, and the calls that wait for some. It outlives a reload. */
export class Permits {
  readonly queue: WaitQueue<Charge>;
  readonly pause: Pause;
  private algorithm: Algorithm;
  /** One timer serves the queue, and runs only while somebody is in it. */
  private cancelTimer: (() => void) | undefined = undefined;

  /** @param limits The settings, with the partition's own limit. */
  constructor(
    public limits: RateLimiterSettings,
    private readonly host: Host,
  ) {
    this.algorithm = new ALGORITHMS[limits.algorithm]();
    this.pause = new Pause(host.clock);
    this.queue = new WaitQueue(
      host,
      () => this.frontChanged(),
      () => this.wait,
    );
  }

  get spent(): number {
    return this.algorithm.spentAt(this.host.clock.now(), this.limits);
  }

  get spending(): Spending {
    return this.algorithm.spendingAt(this.host.clock.now(), this.limits);
  }

  /** Milliseconds until the first call in the queue has its permits. */
  private get wait(): number {
    return this.waitFor(this.queue.firstLoad);
  }

  /** A reload may have added or removed `cost` since the call came. */
  costOf(charge: Charge | undefined): number {
    return charge && this.limits.cost !== undefined ? charge.cost : 1;
  }

  readonly neverFits = (charge: Charge | undefined): boolean =>
    this.costOf(charge) > capacityOf(this.limits);

  /** Milliseconds until there are permits for this charge. */
  waitFor(charge: Charge | undefined, now = this.host.clock.now()): number {
    return Math.max(this.pause.left, this.algorithm.waitAt(now, this.limits, this.costOf(charge)));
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
    this.pause.shortenTo(longestPause(limits));
    this.queue.refuseLoads(this.neverFits, 'wait-too-long');
    this.admitWaiting();
    return this;
  }

  tryTake(context: Context, charge: Charge | undefined): boolean {
    // The timer may be late, and those who wait come first, or cheap calls would starve a costly one.
    if (this.queue.size > 0 && this.wait <= 0) this.admitWaiting();
    return this.queue.wouldLead(context) && this.take(charge);
  }

  /** Counts permits of a shared limit. */
  record(charge: Charge | undefined, now = this.host.clock.now()): void {
    this.algorithm.spentAt(now, this.limits);
    this.spend(now, charge);
  }

  /** Adds permits to those that were spent at that time or, if `change` is negative, gives some back. */
  correct(at: number, change: number): void {
    const now = this.host.clock.now();
    this.algorithm.spentAt(now, this.limits);
    if (change > 0) this.algorithm.spend(now, change);
    else this.algorithm.refund(now, this.limits, at, -change);
    this.admitWaiting();
  }

  private take(charge: Charge | undefined): boolean {
    const now = this.host.clock.now();
    if (this.waitFor(charge, now) > 0) return false;
    this.spend(now, charge);
    return true;
  }

  private spend(now: number, charge: Charge | undefined): void {
    this.algorithm.spend(now, this.costOf(charge));
    if (charge) charge.at = now;
  }

  private admitWaiting(): void {
    const { queue } = this;
    while (this.wait <= 0 && queue.hasNext() && this.take(queue.firstLoad)) queue.admitFirst();
    queue.refuseLate();
    this.setTimer();
  }

  private frontChanged(): void {
    const isOnTime = this.cancelTimer && this.queue.size > 0 && this.limits.cost === undefined;
    if (!isOnTime) this.setTimer();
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
