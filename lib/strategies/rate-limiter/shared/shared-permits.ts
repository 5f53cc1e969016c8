import type { Context } from '../../../core/context.js';
import type { Host } from '../../../core/host.js';
import type { WaitEnd } from '../../../core/limits/wait-queue.js';
import { CoalescedTask } from '../../../core/store/coalesced-task.js';
import type { Booking, PermitGrant } from '../../../core/store/rates.js';
import type { StoreSession } from '../../../core/store/store.js';
import { storeOf, StoreQueue } from '../../../core/store/store-queue.js';
import { detached } from '../../../core/util/detached.js';
import type { Permits } from '../permits.js';
import type { RateLimiterSettings } from '../rate-limiter.options.js';
import { FleetAccount } from './fleet-account.js';

/** The longest that a "no permit" answer is cached, since a permit may have been returned since. */
const LONGEST_MEMORY = 1000;
/** Keeps one request from holding up the store's other users. */
const LARGEST_BATCH = 1000;

/** Gets permits from the store, for all waiting calls in one request. It outlives a reload. */
export class SharedPermits {
  readonly queue: StoreQueue;
  private readonly store: StoreSession;
  private readonly account: FleetAccount;
  private readonly task = new CoalescedTask(() => this.serve());
  // Early and late bounds for the next permit: the store measured its wait during the round trip.
  private noneBefore = -Infinity;
  private nextAt = -Infinity;
  private booking: Booking | undefined = undefined;
  private returning: Promise<void> | undefined = undefined;
  private cancelTimer: (() => void) | undefined = undefined;

  /** @param own What this replica has spent. */
  constructor(
    private settings: RateLimiterSettings,
    private readonly host: Host,
    private readonly own: Permits,
  ) {
    this.store = storeOf(host);
    this.account = new FleetAccount(settings, host, own);
    this.queue = new StoreQueue(
      host,
      () => this.cancelTimer !== undefined,
      () => this.stopWaiting(),
    );
  }

  /** Milliseconds until the next permit; `Infinity` if that is not known. */
  get wait(): number {
    if (!this.away) return Math.max(1, this.nextAt - this.host.clock.now());
    return this.store.onFailure === 'local' ? this.account.waitAlone : Infinity;
  }

  private get away(): boolean {
    return !this.store.available;
  }

  reconfigure(settings: RateLimiterSettings): this {
    this.settings = settings;
    this.account.reconfigure(settings);
    this.noneBefore = this.nextAt = -Infinity;
    this.stopWaiting();
    if (this.queue.size > 0) this.task.request();
    return this;
  }

  /** The limiter is gone, or no longer shared. Calls that wait are still served. */
  retire(): void {
    this.account.close();
  }

  /** Rejects on an abort. */
  take(context: Context): Promise<WaitEnd> {
    const { queue, settings, away } = this;
    if (away && queue.size === 0 && this.takeAlone()) return queue.nextTurn();
    if (!away && this.host.clock.now() < this.noneBefore) {
      if (queue.size >= queue.limitUnder(settings)) return Promise.resolve(queue.noRoom);
      if (this.cancelTimer) return queue.enter(context, settings);
    }
    this.task.request();
    return queue.enter(context, settings);
  }

  private async serve(): Promise<void> {
    const { queue, settings } = this;
    const { clock } = this.host;
    // A request that overtook the return of a booking would find that permit still spent.
    while (this.returning) {
      const { returning } = this;
      this.returning = undefined;
      await returning;
    }
    if (this.booking) {
      if (clock.now() < this.nextAt) return this.waitFor(this.nextAt - clock.now());
      this.booking = undefined;
      this.admit(1);
    }
    if (queue.size === 0) return;
    if (this.away) return this.serveAlone();
    // No permit is due, so refuse what cannot queue. Still ask for the rest, to book a permit.
    if (clock.now() < this.noneBefore) queue.refuseExcess(settings);
    if (queue.size === 0) return;

    const count = Math.min(queue.size, LARGEST_BATCH);
    const lastSerial = queue.joined;
    const patience = queue.limitUnder(settings) > 0 ? (settings.queueTimeout ?? Infinity) : 0;
    const askedAt = clock.now();
    let grant: PermitGrant;
    try {
      grant = await this.account.take(count, patience);
    } catch {
      return this.serveAlone();
    }
    this.admit(grant.granted);
    this.booking = grant.booking;
    if (settings !== this.settings) return this.stopWaiting();

    this.noneBefore = askedAt + Math.min(grant.wait, LONGEST_MEMORY);
    this.nextAt = clock.now() + grant.wait;
    if (queue.size === 0) return this.stopWaiting();
    if (grant.granted === count) return this.task.request();
    this.waitFor(grant.wait, lastSerial);
  }

  private admit(count: number): void {
    for (let index = 0; index < count && this.queue.hasNext(); index++) {
      this.own.record();
      this.queue.admitFirst();
    }
  }

  private takeAlone(): boolean {
    const { onFailure } = this.store;
    if (onFailure !== 'local') return onFailure === 'allow';
    const taken = this.account.takeAlone();
    if (taken) this.own.record();
    return taken;
  }

  private serveAlone(): void {
    while (this.queue.hasNext() && this.takeAlone()) this.queue.admitFirst();
    if (this.store.onFailure === 'deny') this.queue.refuseBeyond(0, 'store-unavailable');
    else this.waitFor(this.store.onFailure === 'local' ? this.account.waitAlone : 0);
  }

  /** Refuses the calls that the queue has no room for, and comes back for the others. */
  private waitFor(wait: number, lastSerial?: number): void {
    this.queue.refuseExcess(this.settings, lastSerial);
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    if (this.queue.size === 0) return;
    const wake = (): void => {
      this.cancelTimer = undefined;
      this.task.request();
    };
    // Wait at least 1 µs: less might not advance a floating-point clock, and would loop for ever.
    this.cancelTimer = detached(() => this.host.clock.schedule(wake, Math.max(wait, 0.001)));
  }

  private stopWaiting(): void {
    const { booking } = this;
    this.cancelTimer?.();
    this.cancelTimer = this.booking = undefined;
    if (booking) this.returning = detached(() => booking.cancel());
  }
}
