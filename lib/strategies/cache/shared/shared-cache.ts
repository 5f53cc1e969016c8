import type { Context } from '../../../core/context.js';
import { FailureTest } from '../../../core/failure/failure.js';
import { isWithdrawn } from '../../../core/failure/verdict.js';
import type { Host } from '../../../core/host.js';
import { outcomeOf, unwrap } from '../../../core/outcome.js';
import type { CacheStore } from '../../../core/results/cache-store.js';
import { CallKeys } from '../../../core/results/call-keys.js';
import type { Next, StrategyInstance } from '../../../core/strategy.js';
import { type CacheSettings, DEFAULT_STORE_TIMEOUT } from '../cache.options.js';
import { type SharedEntry, storeKey } from './format.js';
import { reporter } from './reporter.js';
import { serialise } from './serialise.js';
import { type Reading, SharedEntries, type Turn } from './shared-entries.js';
import { StoreLink } from './store-link.js';
import { wallTimeOf } from './wall-time.js';
import { withinCall } from './within-call.js';

/** The cache with a `store`. A call waits for the store's reads, but never for its writes. */
export class SharedCache implements StrategyInstance {
  private readonly entries: SharedEntries;
  private readonly keys: CallKeys;
  private readonly failures: FailureTest;
  private readonly now: () => number;
  private readonly reportUnstorable: (error: unknown, context: Context) => void;

  constructor(
    store: CacheStore | string,
    private readonly settings: CacheSettings,
    private readonly host: Host,
    previous: SharedCache | undefined,
  ) {
    const { key, ttl, staleIfError, storeTimeout = DEFAULT_STORE_TIMEOUT } = settings;
    this.keys = new CallKeys('cache', key, host, { acrossProcesses: true });
    this.failures = new FailureTest(settings, 'serve-stale');
    this.now = wallTimeOf(host.clock);
    this.reportUnstorable = reporter(host, 'OnResultNotStored');
    const link = new StoreLink(store, storeTimeout, host);
    this.entries = new SharedEntries(link, ttl + staleIfError, this.now, previous?.entries);
  }

  execute(next: Next<Context>, context: Context): Promise<unknown> {
    return this.keys.withKey(context, async (callKey) => {
      const key = storeKey(this.host, callKey);
      const reading = await this.read(key, context);
      const entry = reading?.entry;
      if (entry && this.ageOf(entry) < this.settings.ttl) return entry.result;
      return this.load(this.entries.takeTurn(key, reading), next, context);
    });
  }

  private async load(turn: Turn, next: Next<Context>, context: Context): Promise<unknown> {
    const { ttl, staleIfError } = this.settings;
    const outcome = await outcomeOf(next(context));
    if (outcome.ok) this.keys.check(outcome.result);
    else context.throwIfAborted();

    if (!(await this.failures.handles(outcome, context))) {
      if (outcome.ok) this.store(turn, outcome.result, context);
      else if (isWithdrawn(outcome.error)) void this.entries.remove(turn);
      return unwrap(outcome);
    }
    const stale = await this.standIn(turn, context);
    if (!stale || this.ageOf(stale) >= ttl + staleIfError) return unwrap(outcome);
    this.host.emit('OnStaleResult', 'Warning', context, { outcome, age: this.ageOf(stale) });
    context.discard(outcome);
    return stale.result;
  }

  /** Reads again, since any replica may have renewed or withdrawn the entry during the call. */
  private async standIn({ key, before }: Turn, context: Context): Promise<SharedEntry | undefined> {
    // A store that has just failed to answer does not get a second deadline.
    if (!before || context.aborted) return undefined;
    const reading = await this.read(key, context).catch(() => undefined);
    if (context.aborted) return undefined;
    return reading ? reading.entry : this.entries.unlessWithdrawn(key, before.entry);
  }

  private read(key: string, context: Context): Promise<Reading | undefined> {
    return withinCall(this.entries.read(key), context, this.host.clock);
  }

  /** Serialises at once, before the caller can change the result. */
  private store(turn: Turn, result: unknown, context: Context): void {
    try {
      void this.entries.store(turn, serialise(result));
    } catch (error) {
      this.reportUnstorable(error, context);
    }
  }

  /** A time in the future counts as age too, or a clock that runs ahead would pin its entries. */
  private ageOf({ storedAt }: SharedEntry): number {
    return Math.abs(this.now() - storedAt);
  }
}
