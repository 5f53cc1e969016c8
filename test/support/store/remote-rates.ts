import {
  type RateLimits,
  replay,
  type Spending,
} from '../../../lib/core/limits/rate-algorithms.js';
import type { PermitRequest, Settlement } from '../../../lib/core/store/rates.js';
import { stateId, type StateKey } from '../../../lib/core/store/store.js';
import type { FakeClock } from '../clock.js';

/** The store's clock has nothing in common with a replica's. */
const AHEAD = 5_000_000;

/**
 * Rate limits with what Redis has and a `MemoryStore` lacks: balances, bookings and settlements.
 * Costs and pauses are tested on Redis itself.
 */
export class RemoteRates {
  private readonly ledgers = new Map<string, Spending[number][]>();

  constructor(private readonly clock: FakeClock) {}

  take(key: StateKey, { limits, costs, patience, spent, previous }: PermitRequest) {
    const count = costs.length;
    const { now } = this;
    const ledger = this.ledger(key, limits);
    const least = Math.max(spent, previous ? this.spent(this.ledger(key, previous), previous) : 0);
    const carried = Math.ceil(least - this.spent(ledger, limits));
    if (carried > 0) ledger.push([now, carried]);

    const account = this.account(ledger, limits);
    let granted = 0;
    for (; granted < count && account.waitAt(now, limits, 1) <= 0; granted++) account.spend(now, 1);
    if (granted > 0) ledger.push([now, granted]);
    const wait = account.waitAt(now, limits, 1);
    const books = granted < count && wait <= patience && limits.algorithm === 'sliding-window';
    const booked = [now + wait, 1] as const;
    if (books) ledger.push(booked);
    const cancel = () => void (ledger.at(-1) === booked && booked[0] > this.now && ledger.pop());
    const balance = this.balance(ledger, limits);
    return { granted, receipt: now, room: 0, pause: 0, wait, cancel: books && cancel, balance };
  }

  settle(key: StateKey, { limits, known, unreported }: Settlement) {
    const ledger = this.ledger(key, limits);
    if (this.spent(ledger, limits) < this.spent(known, limits))
      ledger.splice(0, Infinity, ...known);
    ledger.push(...unreported.map(([at, count]) => [this.now + at, count] as const));
    return this.balance(ledger, limits);
  }

  private get now() {
    return this.clock.now() + AHEAD;
  }

  private ledger(key: StateKey, { algorithm }: RateLimits) {
    const id = algorithm + stateId(key);
    if (!this.ledgers.has(id)) this.ledgers.set(id, []);
    return this.ledgers.get(id);
  }

  private account(ledger: Spending, limits: RateLimits) {
    const inOrder = ledger.toSorted(([one], [other]) => one - other);
    return replay(inOrder, limits);
  }

  private spent(ledger: Spending, limits: RateLimits) {
    return this.account(ledger, limits).spentAt(this.now, limits);
  }

  private balance(ledger: Spending, limits: RateLimits) {
    return { now: this.now, spending: this.account(ledger, limits).spendingAt(this.now, limits) };
  }
}
