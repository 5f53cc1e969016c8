import type { Context } from '../../core/context.js';
import { FailureTest } from '../../core/failure/failure.js';
import { isWithdrawn } from '../../core/failure/verdict.js';
import type { Host } from '../../core/host.js';
import { outcomeOf, unwrap } from '../../core/outcome.js';
import { CallKeys } from '../../core/results/call-keys.js';
import type { Next, StrategyInstance } from '../../core/strategy.js';
import { strategyType } from '../../core/strategy-type.js';
import { cacheSchema, type CacheSettings, DEFAULT_STORE_TIMEOUT } from './cache.options.js';
import { Entries, type Entry } from './entries.js';
import { reviewStore } from './shared/review.js';
import { SharedCache } from './shared/shared-cache.js';

class Cache implements StrategyInstance {
  private readonly entries: Entries;
  private readonly keys: CallKeys;
  private readonly failures: FailureTest;

  constructor(
    private readonly settings: CacheSettings,
    private readonly host: Host,
    previous: Cache | undefined,
  ) {
    this.keys = new CallKeys('cache', settings.key, host);
    this.failures = new FailureTest(settings, 'serve-stale');
    this.entries =
      previous && previous.settings.key === settings.key
        ? previous.entries.resize(settings.maxEntries)
        : new Entries(settings.maxEntries);
  }

  execute(next: Next<Context>, context: Context): Promise<unknown> {
    return this.keys.withKey(context, (key) => {
      const fresh = this.lookUp(key, this.settings.ttl);
      return fresh ? fresh.result : this.load(key, next, context);
    });
  }

  private async load(key: string, next: Next<Context>, context: Context): Promise<unknown> {
    const { ttl, staleIfError } = this.settings;
    const turn = this.entries.takeTurn();
    const outcome = await outcomeOf(next(context));
    if (outcome.ok) this.keys.check(outcome.result);
    else context.throwIfAborted();

    if (!(await this.failures.handles(outcome, context))) {
      if (outcome.ok) this.store(key, outcome.result, turn);
      // Otherwise the next outage would bring back what was deleted or forbidden.
      else if (isWithdrawn(outcome.error)) this.entries.remove(key, turn);
      return unwrap(outcome);
    }
    const stale = this.lookUp(key, ttl + staleIfError);
    if (!stale) return unwrap(outcome);
    const age = this.host.clock.now() - stale.storedAt;
    this.host.emit('OnStaleResult', 'Warning', context, { outcome, age });
    context.discard(outcome);
    return stale.result;
  }

  private lookUp(key: string, maxAge: number): Entry | undefined {
    const entry = this.entries.get(key);
    return entry && this.host.clock.now() - entry.storedAt < maxAge ? entry : undefined;
  }

  private store(key: string, result: unknown, turn: number): void {
    this.entries.store(key, { result, turn, storedAt: this.host.clock.now() });
  }
}

export const cache = strategyType({
  kind: 'cache',
  name: 'Cache',
  schema: cacheSchema,
  traitsFor: ({ key, store }) => ({
    reusesResults: true,
    needsKey: !key,
    needsInstanceName: !key && Boolean(store),
  }),
  review: ({ store }) => (store ? { alone: (around) => reviewStore(store, around) } : {}),
  describe: (settings) => {
    const { store, storeTimeout = DEFAULT_STORE_TIMEOUT } = settings;
    if (!store) return settings;
    // A store holds the password of its connection.
    return { ...settings, store: typeof store === 'string' ? store : '(set)', storeTimeout };
  },
  create: (settings, host, previous: Cache | SharedCache | undefined) =>
    settings.store
      ? new SharedCache(
          settings.store,
          settings,
          host,
          previous instanceof SharedCache ? previous : undefined,
        )
      : new Cache(settings, host, previous instanceof Cache ? previous : undefined),
});
