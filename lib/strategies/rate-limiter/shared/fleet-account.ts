import type { Host } from '../../../core/host.js';
import type { RateLimits, Spending } from '../../../core/limits/rate-algorithms.js';
import type { Peers } from '../../../core/store/peers.js';
import type { Balance, PermitGrant } from '../../../core/store/rates.js';
import type { StateKey, StoreSession } from '../../../core/store/store.js';
import { storeOf } from '../../../core/store/store-queue.js';
import type { Permits } from '../permits.js';
import { Allowance } from './allowance.js';
import { Bookkeeper } from './bookkeeper.js';

const shifted = (spending: Spending, by: number, latest: number): Spending =>
  spending.map(([at, count]) => [Math.min(at + by, latest), count]);

/**
 * One replica's dealings with the fleet's account of a rate limit. It remembers the last balance,
 * goes on from that during an outage, and settles up afterwards.
 */
export class FleetAccount {
  private readonly store: StoreSession;
  private readonly key: StateKey;
  private readonly peers: Peers;
  private balance: Balance | undefined = undefined;
  /** When the balance came, on this replica's clock. */
  private heardAt = -Infinity;
  /** Present from the first decision without the store until the account is settled. */
  private allowance: Allowance | undefined = undefined;
  /** The store's `recoveries` at the last settlement. */
  private settledAfter: number;
  private settling: Promise<void> | undefined = undefined;
  /** The limits that the store last gave permits for. */
  private answered: RateLimits | undefined = undefined;
  private spentBeforeSharing: boolean;
  readonly close: () => void;

  /** @param own All that this replica has spent. */
  constructor(
    private limits: RateLimits,
    private readonly host: Host,
    private readonly own: Permits,
  ) {
    this.store = storeOf(host);
    this.key = host.stateKey;
    this.peers = this.store.roster.peersOf(this.key);
    this.settledAfter = this.store.recoveries;
    this.spentBeforeSharing = own.spent > 0;
    // Partitions are too many to keep fresh.
    this.close = Bookkeeper.of(this.store).add(this, this.key.partition === undefined);
  }

  /** Milliseconds until this replica has a permit without the store. */
  get waitAlone(): number {
    return this.alone.waitAt(this.host.clock.now());
  }

  get isUnsettled(): boolean {
    const mayBeLost = this.settledAfter < this.store.recoveries && this.balance !== undefined;
    return mayBeLost || this.allowance !== undefined;
  }

  private get alone(): Allowance {
    const { balance, heardAt } = this;
    // A booked permit lies in the future, but an account needs its permits in the order of time.
    return (this.allowance ??= new Allowance(
      balance ? shifted(balance.spending, heardAt - balance.now, heardAt) : this.own.spending,
      this.limits,
      this.peers.count,
    ));
  }

  reconfigure(limits: RateLimits): void {
    this.limits = limits;
    this.allowance?.reconfigure(limits, this.host.clock.now());
  }

  takeAlone(): boolean {
    return this.alone.tryTake(this.host.clock.now());
  }

  /** Rejects if the store does not answer. */
  async take(count: number, patience: number): Promise<PermitGrant> {
    if (this.isUnsettled) await this.settle();
    const { limits, peers, answered } = this;
    const grant = await this.store.rates.take(this.key, {
      limits,
      peers,
      count,
      patience,
      spent: this.spentBeforeSharing ? this.own.spent : 0,
      previous: answered?.algorithm === limits.algorithm ? undefined : answered,
    });
    this.answered = limits;
    this.spentBeforeSharing = false;
    this.note(grant.balance);
    return grant;
  }

  /** Whether the balance needs replacing. Under a window shorter than `age`, none lasts anyway. */
  isOlderThan(age: number): boolean {
    return this.limits.window > age && this.host.clock.now() - this.heardAt >= age;
  }

  /** Fetches the balance, and hands in what an outage has left. Rejects if the store does not answer. */
  settle(): Promise<void> {
    return (this.settling ??= this.exchange().finally(() => (this.settling = undefined)));
  }

  private async exchange(): Promise<void> {
    const { limits, peers, store, allowance } = this;
    const { recoveries } = store;
    const now = this.host.clock.now();
    // Only after an outage, so that deleting the key by hand still starts the limit afresh.
    const known = this.settledAfter < recoveries ? (this.balance?.spending ?? []) : [];
    const unreported = shifted(allowance?.spendingAt(now) ?? [], -now, 0);
    const balance = await store.rates.settle?.(this.key, { limits, peers, known, unreported });
    this.settledAfter = recoveries;
    if (this.allowance === allowance) this.allowance = undefined;
    this.note(balance);
  }

  private note(balance: Balance | undefined): void {
    if (!balance) return;
    // With nothing known until now, there was nothing that an earlier outage could have lost.
    if (!this.balance) this.settledAfter = this.store.recoveries;
    this.balance = balance;
    this.heardAt = this.host.clock.now();
  }
}
