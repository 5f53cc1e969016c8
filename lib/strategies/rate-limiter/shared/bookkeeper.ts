import type { StoreSession } from '../../../core/store/store.js';
import { scheduleInBackground } from '../../../core/time/clock.js';
import { detached } from '../../../core/util/detached.js';
import { ignore } from '../../../core/util/values.js';

interface Account {
  readonly isUnsettled: boolean;
  isOlderThan(age: number): boolean;
  settle(): Promise<void>;
}

const REFRESH_EVERY = 1000;
/** After an outage every partition settles, and all at once they would cause the next one. */
const AT_ONCE = 8;

const bookkeepers = new WeakMap<StoreSession, Bookkeeper>();

/** Settles and refreshes one application's accounts, without waiting for their next calls. */
export class Bookkeeper {
  private readonly accounts = new Set<Account>();
  private readonly keptFresh = new Set<Account>();
  private cancelTimer: (() => void) | undefined = undefined;

  static of(store: StoreSession): Bookkeeper {
    const bookkeeper = bookkeepers.get(store) ?? new Bookkeeper(store);
    bookkeepers.set(store, bookkeeper);
    return bookkeeper;
  }

  private constructor(private readonly store: StoreSession) {
    store.onStart(() => this.refresh());
    store.onRecovery(() => this.settleEach([...this.accounts], (it) => it.isUnsettled));
    store.onClose(() => this.cancelTimer?.());
  }

  /**
   * Gives the way to remove the account again.
   * @param keepFresh Whether to fetch its balance while it has no calls that would bring one.
   */
  add(account: Account, keepFresh: boolean): () => void {
    if (!this.store.rates.settle) return ignore;
    this.accounts.add(account);
    if (keepFresh) this.keptFresh.add(account);
    this.watch();
    return () => {
      this.accounts.delete(account);
      this.keptFresh.delete(account);
    };
  }

  private watch(): void {
    if (this.store.closed || this.keptFresh.size === 0) return;
    const tick = (): void => {
      this.cancelTimer = undefined;
      void this.refresh();
      this.watch();
    };
    this.cancelTimer ??= scheduleInBackground(this.store.services.clock, tick, REFRESH_EVERY);
  }

  private refresh(): Promise<unknown> {
    // Half the interval, or the balance from the last tick would count as fresh.
    return this.settleEach([...this.keptFresh], (it) => it.isOlderThan(REFRESH_EVERY / 2));
  }

  private settleEach(accounts: Account[], isDue: (account: Account) => boolean): Promise<unknown> {
    const work = async (): Promise<void> => {
      for (let next = accounts.pop(); next && this.store.available; next = accounts.pop()) {
        if (isDue(next)) await next.settle().catch(ignore);
      }
    };
    return detached(() => Promise.all(Array.from({ length: AT_ONCE }, work)));
  }
}
