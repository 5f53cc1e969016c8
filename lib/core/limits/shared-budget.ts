import type { ResilienceContext } from '../context.js';
import type { Host } from '../host.js';
import type { Attempts } from '../store/budgets.js';
import { CoalescedTask } from '../store/coalesced-task.js';
import type { Peers } from '../store/peers.js';
import type { StoreSession } from '../store/store.js';
import { storeOf } from '../store/store-queue.js';
import { scheduleInBackground } from '../time/clock.js';
import { Budget, type BudgetSettings } from './budget.js';

const LONGEST_PAUSE = 250;
const NONE: Attempts = { first: 0, extra: 0 };

/** Sends this replica's counts and fetches the fleet's, in the background. It outlives a reload. */
class BudgetPool {
  readonly store: StoreSession;
  readonly peers: Peers;
  private readonly task = new CoalescedTask(() => this.report());
  private unsent = { ...NONE };
  private sending = NONE;
  private fleet = NONE;
  private heardAt = -Infinity;
  private reportedAt = -Infinity;
  private scheduled = false;

  constructor(
    public window: number,
    private readonly host: Host,
  ) {
    this.store = storeOf(host);
    this.peers = this.store.roster.peersOf(host.stateKey);
  }

  /** The fleet's totals plus this replica's newer attempts; `undefined` if the totals are stale. */
  totalsAt(now: number): Attempts | undefined {
    if (now - this.heardAt >= this.window) return undefined;
    const { fleet, sending, unsent } = this;
    return {
      first: fleet.first + sending.first + unsent.first,
      extra: fleet.extra + sending.extra + unsent.extra,
    };
  }

  countFirst(): void {
    this.unsent.first++;
    this.reportSoon();
  }

  /** Reports a retry or hedge at once, so that stale totals are used for only one round trip. */
  countExtra(): void {
    this.unsent.extra++;
    this.task.request();
  }

  /** Reports now if the last report is old enough, or else when the pause between reports ends. */
  reportSoon(): void {
    if (this.scheduled) return;
    const { clock } = this.host;
    const wait = this.reportedAt + Math.min(this.window / 10, LONGEST_PAUSE) - clock.now();
    this.scheduled = true;
    const send = (): void => {
      this.scheduled = false;
      this.reportedAt = clock.now();
      this.task.request();
    };
    if (wait > 0) scheduleInBackground(clock, send, wait);
    else send();
  }

  private async report(): Promise<void> {
    this.sending = this.unsent;
    this.unsent = { ...NONE };
    try {
      const span = { window: this.window, keep: this.peers.largest('window') };
      this.fleet = await this.store.budgets.pool(this.host.stateKey, span, this.sending);
      this.heardAt = this.host.clock.now();
    } catch {
      // Drop the counts: if they were sent later, the store would count them as recent.
      this.heardAt = -Infinity;
    }
    this.sending = NONE;
  }
}

/** Decides from the last figures that the store gave, so that no call waits for it. */
class SharedBudget extends Budget {
  private readonly pool: BudgetPool;

  constructor(settings: BudgetSettings, host: Host, previous: Budget | undefined) {
    super(settings, host, previous);
    this.pool =
      previous instanceof SharedBudget ? previous.pool : new BudgetPool(settings.window, host);
    this.pool.window = settings.window;
  }

  override countCall(): void {
    super.countCall();
    this.pool.countFirst();
  }

  override trySpend(context: ResilienceContext, attemptNumber: number): boolean {
    const spent = super.trySpend(context, attemptNumber);
    if (spent) this.pool.countExtra();
    else this.pool.reportSoon();
    return spent;
  }

  protected override hasRoom(now: number): boolean {
    const { available, onFailure } = this.pool.store;
    if (!available && onFailure !== 'local') return onFailure === 'allow';
    const totals = available ? this.pool.totalsAt(now) : undefined;
    if (totals) return this.allowsAnother(totals.first, totals.extra);
    return super.hasRoom(now, available ? 1 : this.pool.peers.count);
  }
}

export function createBudget(
  settings: BudgetSettings,
  host: Host,
  previous: Budget | undefined,
): Budget {
  return new (settings.shared ? SharedBudget : Budget)(settings, host, previous);
}
