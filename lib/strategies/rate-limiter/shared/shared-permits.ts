import type { Context } from '../../../core/context.js';
import type { Host } from '../../../core/host.js';
import type { WaitEnd } from '../../../core/limits/wait-queue.js';
import { CoalescedTask } from '../../../core/store/coalesced-task.js';
import type { Booking, PermitGrant } from '../../../core/store/rates.js';
import type { StoreSession } from '../../../core/store/store.js';
import { storeOf, StoreQueue } from '../../../core/store/store-queue.js';
import { detached } from '../../../core/util/detached.js';
import { ignore } from '../../../core/util/values.js';
import type { Charge } from '../charge.js';
import type { Permits } from '../permits.js';
import type { RateLimiterSettings } from '../rate-limiter.options.js';
import { FleetAccount } from './fleet-account.js';

/** The longest that a "no permit" answer is cached, since a permit may have been returned since. */
const LONGEST_MEMORY = 1000;
/** Keeps one request from holding up the store's other users. */
const LARGEST_BATCH = 1000;

/** Gets permits from the store, for all waiting calls in one request. It outlives a reload. */
export class SharedPermits {
  readonly queue: StoreQueue<Charge>;
  private readonly store: StoreSession;
  private readonly account: FleetAccount;
  private readonly task = new CoalescedTask(() => this.serve());
  // Early and late bounds for the next permit: the store measured its wait during the round trip.
  private noneBefore = -Infinity;
  private nextAt = -Infinity;
  /** The permits that the store had left. A call that needs no more than those is asked for. */
  private room = 0;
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
      () => this.frontChanged(),
    );
  }

  private get hasCosts(): boolean {
    return this.settings.cost !== undefined;
  }

  private get away(): boolean {
    return !this.store.available;
  }

  reconfigure(settings: RateLimiterSettings): this {
    this.settings = settings;
    this.account.reconfigure(settings);
    this.noneBefore = this.nextAt = -Infinity;
    this.queue.refuseLoads(this.own.neverFits, 'wait-too-long');
    this.askAgain();
    return this;
  }

  /** The limiter is gone, or no longer shared. Calls that wait are still served. */
  retire(): void {
    this.account.close();
  }

  /** Milliseconds until there are permits for this charge, as last heard; `Infinity` if not known. */
  waitFor(charge: Charge | undefined): number {
    const { own, store } = this;
    const paused = own.pause.left;
    if (!this.away) return Math.max(1, paused, this.nextAt - this.host.clock.now());
    if (store.onFailure !== 'local') return paused || Infinity;
    return Math.max(paused, this.account.waitAlone(own.costOf(charge)));
  }

  /** Rejects on an abort. */
  take(context: Context, charge: Charge | undefined): Promise<WaitEnd> {
    const { queue, settings, away } = this;
    if (away && queue.wouldLead(context) && this.takeAlone(charge)) return queue.nextTurn();
    if (!away && this.isShortFor(charge)) {
      const isFull = !queue.hasPlaceFor(context, queue.limitUnder(settings));
      if (isFull || this.cancelTimer) return queue.enterIfRoom(context, settings, charge);
    }
    this.task.request();
    return queue.enter(context, settings, charge);
  }

  correct(charge: Charge, change: number): void {
    this.account.correct(charge, change);
    if (change < 0) {
      this.noneBefore = -Infinity;
      this.stopWaiting();
    }
    this.task.request();
  }

  announcePause(): void {
    this.account.notePause();
    this.task.request();
  }

  private async serve(): Promise<void> {
    const { queue, account } = this;
    const { clock } = this.host;
    const { pause } = this.own;
    // A request that overtook the return of a booking would find that permit still spent.
    while (this.returning) {
      const { returning } = this;
      this.returning = undefined;
      await returning;
    }
    // Since the booking was made, another replica may have begun a pause, or given permits back.
    const isDue = clock.now() >= this.nextAt;
    const mustCheck = this.booking && (isDue ? this.settings.pauseOnThrottle : this.hasCosts);
    const hasNothingToAsk = this.booking !== undefined || queue.size === 0 || pause.left > 0;
    if (!this.away && (mustCheck || (account.hasNews && hasNothingToAsk)))
      await account.take([], 0).then(({ room }) => this.giveUpBookingIf(room), ignore);

    const { booking } = this;
    if (booking) {
      if (clock.now() < this.nextAt) return this.comeBack(this.nextAt - clock.now());
      this.booking = undefined;
      this.admit(1, booking.count, booking.receipt);
    }
    if (queue.size === 0) return;
    if (this.away) return this.serveAlone();
    if (pause.left > 0) return this.comeBack(pause.left);
    // No permit is due, so refuse what cannot queue. Still ask for the rest, to book a permit.
    if (this.isShortFor(queue.firstLoad)) this.refuseExcess();
    if (queue.size > 0) await this.ask();
    else if (account.hasNews) this.task.request();
  }

  private async ask(): Promise<void> {
    const { queue, settings, own } = this;
    const { clock } = this.host;
    const loads = queue.loads().take(LARGEST_BATCH);
    const costs = loads.map((charge) => own.costOf(charge)).toArray();
    const lastSerial = queue.joined;
    const mayWait = queue.limitUnder(settings) > 0;
    const askedAt = clock.now();
    let grant: PermitGrant;
    try {
      grant = await this.account.take(costs, mayWait ? (settings.queueTimeout ?? Infinity) : 0);
    } catch {
      return this.serveAlone();
    }
    const { granted, wait, pause } = grant;
    const permits = costs.slice(0, granted).reduce((sum, cost) => sum + cost, 0);
    const admitted = this.admit(granted, permits, grant.receipt);
    this.booking = grant.booking;
    if (settings !== this.settings) return this.stopWaiting();

    this.room = grant.room;
    // Permits that have been given back meanwhile may be all that is missing.
    const { hasRefunds } = this.account;
    this.noneBefore = hasRefunds ? -Infinity : askedAt + Math.min(wait, LONGEST_MEMORY);
    this.nextAt = clock.now() + wait;
    if (queue.size === 0) return this.stopWaiting();
    if (pause > 0) return this.comeBack(own.pause.left);
    // The answer is for the calls that were at the front when it was asked for.
    const isOutdated = admitted < granted || own.costOf(queue.firstLoad) !== costs[granted];
    if (isOutdated) return this.askAgain();
    if (mayWait && !hasRefunds) return this.comeBack(wait, lastSerial);
    this.refuseExcess(lastSerial);
    this.askAgain();
  }

  /** Hands out permits that the store has given, to at most so many calls. Gives how many. */
  private admit(calls: number, permits: number, receipt: number): number {
    const { queue, own } = this;
    let admitted = 0;
    for (; admitted < calls && own.pause.left === 0 && queue.hasNext(); admitted++) {
      const charge = queue.firstLoad;
      if (own.costOf(charge) > permits) break;
      permits -= own.costOf(charge);
      if (charge) charge.receipt = receipt;
      own.record(charge);
      queue.admitFirst();
    }
    if (permits > 0 && this.hasCosts) this.giveBack(receipt, permits);
    return admitted;
  }

  /** A call whose permits are there by now does better to ask again than to wait for its booking. */
  private giveUpBookingIf(room: number): void {
    const { booking, settings } = this;
    if (!booking || !this.hasCosts || this.host.clock.now() >= this.nextAt) return;
    // A fixed window books in the next window. The others have counted the booking already.
    if (room < (settings.algorithm === 'fixed-window' ? booking.count : 0)) return;
    this.noneBefore = -Infinity;
    this.stopWaiting();
  }

  private isShortFor(charge: Charge | undefined): boolean {
    const { own } = this;
    if (own.pause.left > 0) return true;
    return this.host.clock.now() < this.noneBefore && own.costOf(charge) > this.room;
  }

  private takeAlone(charge: Charge | undefined): boolean {
    const { own, store } = this;
    if (own.pause.left > 0) return false;
    if (store.onFailure !== 'local') return store.onFailure === 'allow';
    // A refund finds its permits by this time, in both accounts.
    const now = this.host.clock.now();
    const taken = this.account.takeAlone(own.costOf(charge), now);
    if (taken) own.record(charge, now);
    return taken;
  }

  private serveAlone(): void {
    const { queue } = this;
    while (queue.hasNext() && this.takeAlone(queue.firstLoad)) queue.admitFirst();
    if (this.store.onFailure === 'deny') return queue.refuseBeyond(0, 'store-unavailable');
    const isLocal = this.store.onFailure === 'local';
    const wait = isLocal ? this.account.waitAlone(this.own.costOf(queue.firstLoad)) : 0;
    this.comeBack(Math.max(wait, this.own.pause.left));
  }

  /** Where no call may wait, a costly one holds up none that the store has room for. */
  private refuseExcess(lastSerial?: number): void {
    const { queue, settings, own, room } = this;
    if (this.hasCosts && queue.limitUnder(settings) === 0)
      queue.refuseLoads((charge) => own.costOf(charge) > room, queue.noRoom);
    else queue.refuseExcess(settings, lastSerial);
  }

  /** Refuses the calls that the queue has no room for, and comes back for the others. */
  private comeBack(wait: number, lastSerial?: number): void {
    this.queue.refuseExcess(this.settings, lastSerial);
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    if (this.queue.size === 0) return;
    const wake = (): void => {
      this.cancelTimer = undefined;
      this.task.request();
    };
    // No message tells of the permits that other replicas give back.
    if (this.hasCosts) wait = Math.min(wait, LONGEST_MEMORY);
    // Wait at least 1 µs: less might not advance a floating-point clock, and would loop for ever.
    this.cancelTimer = detached(() => this.host.clock.schedule(wake, Math.max(wait, 0.001)));
  }

  /** The wait was for the cost of the call that stood at the front. */
  private frontChanged(): void {
    if (this.queue.size === 0 || (this.hasCosts && this.cancelTimer)) this.askAgain();
  }

  private askAgain(): void {
    this.stopWaiting();
    if (this.queue.size > 0) this.task.request();
  }

  private stopWaiting(): void {
    const { booking } = this;
    this.cancelTimer?.();
    this.cancelTimer = this.booking = undefined;
    if (!booking) return;
    if (this.hasCosts) this.giveBack(booking.receipt, booking.count);
    else this.returning = detached(() => booking.cancel());
  }

  private giveBack(receipt: number, permits: number): void {
    this.account.giveBack(receipt, permits);
    this.room += permits;
    this.task.request();
  }
}
