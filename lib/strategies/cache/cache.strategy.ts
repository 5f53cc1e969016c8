import { LRUCache } from 'lru-cache';
import type { Context } from '../../core/context.js';
import { FailureTest } from '../../core/failure/failure.js';
import type { Host } from '../../core/host.js';
import { outcomeOf, unwrap } from '../../core/outcome.js';
import { CallKeys } from '../../core/results/call-keys.js';
import { retain } from '../../core/results/release.js';
import type { Next, StrategyInstance } from '../../core/strategy.js';
import { strategyType } from '../../core/strategy-type.js';
import { cacheSchema, type CacheSettings } from './cache.options.js';

interface CachedResult {
  readonly result: unknown;
  /** The place of its call in the order of asking. A clock can give two calls the same time. */
  readonly turn: number;
  readonly storedAt: number;
}

/** Outlives a reload, as the entries do. */
let turns = 0;

class Cache implements StrategyInstance {
  private readonly entries: LRUCache<string, CachedResult>;
  private readonly keys: CallKeys;
  private readonly failures: FailureTest;

  constructor(
    private readonly settings: CacheSettings,
    private readonly host: Host,
    previous: Cache | undefined,
  ) {
    this.keys = new CallKeys('cache', settings.key, host);
    this.failures = new FailureTest(settings, 'replace');
    // Bounded by size, since `max` would allocate room for every entry up front.
    this.entries = new LRUCache({ maxSize: settings.maxEntries, sizeCalculation: () => 1 });
    if (previous && previous.settings.key === settings.key) {
      previous.entries.rforEach((entry, key) => this.entries.set(key, entry));
    }
  }

  execute(next: Next<Context>, context: Context): Promise<unknown> {
    return this.keys.withKey(context, (key) => {
      const fresh = this.lookUp(key, this.settings.ttl);
      return fresh ? fresh.result : this.load(key, next, context);
    });
  }

  private async load(key: string, next: Next<Context>, context: Context): Promise<unknown> {
    const { ttl, staleIfError } = this.settings;
    const turn = ++turns;
    const outcome = await outcomeOf(next(context));
    if (outcome.ok) this.keys.check(outcome.result);
    else context.throwIfAborted();

    if (!(await this.failures.handles(outcome, context))) {
      if (outcome.ok) this.store(key, outcome.result, turn);
      return unwrap(outcome);
    }
    const stale = this.lookUp(key, ttl + staleIfError);
    if (!stale) return unwrap(outcome);
    const age = this.host.clock.now() - stale.storedAt;
    this.host.emit('OnStaleResult', 'Warning', context, { outcome, age });
    context.discard(outcome);
    return stale.result;
  }

  private lookUp(key: string, maxAge: number): CachedResult | undefined {
    const entry = this.entries.get(key);
    return entry && this.host.clock.now() - entry.storedAt < maxAge ? entry : undefined;
  }

  private store(key: string, result: unknown, turn: number): void {
    // A slow answer must not replace the answer to a later question.
    if (turn < (this.entries.peek(key)?.turn ?? turn)) return;
    this.entries.set(key, { result: retain(result), turn, storedAt: this.host.clock.now() });
  }
}

export const cache = strategyType({
  kind: 'cache',
  name: 'Cache',
  schema: cacheSchema,
  traitsFor: ({ key }) => ({ reusesResults: true, needsKey: !key }),
  create: (settings, host, previous: Cache | undefined) => new Cache(settings, host, previous),
});
