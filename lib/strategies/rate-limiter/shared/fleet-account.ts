import type { Host } from '../../../core/host.js';
import type { RateLimits, Spending } from '../../../core/limits/rate-algorithms.js';
import type { Peers } from '../../../core/store/peers.js';
import { type Balance, formOf, type PermitGrant } from '../../../core/store/rates.js';
import type { StateKey, StoreSession } from '../../../core/store/store.js';
import { storeOf } from '../../../core/store/store-queue.js';
import type { Charge } from '../charge.js';
import type { Permits } from '../permits.js';
import { longestPause, type RateLimiterSettings } from '../rate-limiter.options.js';
import { Allowance } from './allowance.js';
import { Bookkeeper } from './bookkeeper.js';

interface News {
  readonly refunds: [receipt: number, count: number][];
  extra: number;
  /** Only a new pause is sent, or each round trip would lengthen it. */
  paused: boolean;
}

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
  /** What the next request tells the store, beside asking for permits. */
  private news: News | undefined = undefined;
  readonly close: () => void;

  /** @param own All that this replica has spent. */
  constructor(
    private limits: RateLimiterSettings,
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

  get hasNews(): boolean {
    return this.news !== undefined;
  }

  get hasRefunds(): boolean {
    return this.news !== undefined && this.news.refunds.length > 0;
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

  reconfigure(limits: RateLimiterSettings): void {
    this.limits = limits;
    this.allowance?.reconfigure(limits, this.host.clock.now());
  }

  /** Milliseconds until this replica has so many permits without the store. */
  waitAlone(count: number): number {
    return this.alone.waitAt(this.host.clock.now(), count);
  }

  takeAlone(count: number, now: number): boolean {
    return this.alone.tryTake(now, count);
  }

  notePause(): void {
    this.noteNews().paused = true;
  }

  giveBack(receipt: number, count: number): void {
    if (this.store.available) this.noteNews().refunds.push([receipt, count]);
  }

  /** A refund that its account cannot be told of is dropped, which errs on the side of the limit. */
  correct({ at, receipt }: Charge, change: number): void {
    const now = this.host.clock.now();
    if (change < 0 && receipt !== undefined) this.giveBack(receipt, -change);
    else if (!this.store.available) this.alone.correct(now, at ?? now, change);
    else if (change > 0) this.noteNews().extra += change;
  }

  /** Rejects if the store does not answer. News are not sent twice, since they may have arrived. */
  async take(costs: readonly number[], patience: number): Promise<PermitGrant> {
    const { news } = this;
    this.news = undefined;
    if (this.isUnsettled) await this.settle();
    const { limits, peers, answered, own } = this;
    const grant = await this.store.rates.take(this.key, {
      limits,
      peers,
      costs,
      refunds: news?.refunds ?? [],
      extra: Math.min(news?.extra ?? 0, limits.permitLimit),
      pause: !limits.pauseOnThrottle ? undefined : news?.paused ? own.pause.left : 0,
      patience,
      spent: this.spentBeforeSharing ? own.spent : 0,
      previous: answered && formOf(answered) === formOf(limits) ? undefined : answered,
    });
    this.answered = limits;
    this.spentBeforeSharing = false;
    own.pause.extend(Math.min(grant.pause, longestPause(limits)));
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

  private noteNews(): News {
    return (this.news ??= { refunds: [], extra: 0, paused: false });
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
