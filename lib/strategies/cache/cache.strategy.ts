import { inBackground } from '../../core/cancellation/background.js';
import { FailureTest } from '../../core/failure/failure.js';
import { isWithdrawn } from '../../core/failure/verdict.js';
import type { Host } from '../../core/host.js';
import { type Outcome, outcomeOf, unwrap } from '../../core/outcome.js';
import { CallKeys } from '../../core/results/call-keys.js';
import { inOwnVersion, inVersion } from '../../core/results/versions.js';
import type { Next, Reuse, StrategyInstance } from '../../core/strategy.js';
import type { StrategyContext } from '../../core/strategy-context.js';
import { isThenable } from '../../core/util/values.js';
import type { CacheSettings } from './cache.options.js';
import type { Entries, Entry, Lookup } from './entries.js';
import { LocalEntries } from './local-entries.js';
import { SharedEntries } from './shared/shared-entries.js';

export class Cache implements StrategyInstance {
  readonly reuse: Reuse;
  private readonly entries: Entries;
  private readonly failures: FailureTest;
  /** The lookup of each key's refresh that is under way. */
  private readonly refreshes: Map<string, Lookup>;

  constructor(
    private readonly settings: CacheSettings,
    private readonly host: Host,
    previous: Cache | undefined,
  ) {
    const { key, store, partitioned } = settings;
    const entries = store
      ? new SharedEntries(store, settings, host, previous?.entries)
      : LocalEntries.after(previous?.entries, settings, host.clock);
    this.entries = entries;
    this.failures = new FailureTest(settings, 'serve-stale');
    this.refreshes = previous?.refreshes ?? new Map<string, Lookup>();
    this.reuse = {
      keys: new CallKeys('cache', key, host, { acrossProcesses: Boolean(store), partitioned }),
      evict: (key) => entries.evict(key),
      evictAll: () => entries.evictAll(),
    };
  }

  execute(next: Next, context: StrategyContext): Promise<unknown> {
    return this.settings.bypass ? this.unlessBypassed(next, context) : this.lookUp(next, context);
  }

  private async unlessBypassed(next: Next, context: StrategyContext): Promise<unknown> {
    const answer = this.settings.bypass?.(context);
    const isBypassed = isThenable(answer) ? await answer : answer;
    return isBypassed ? next(inOwnVersion(context)) : this.lookUp(next, context);
  }

  private lookUp(next: Next, context: StrategyContext): Promise<unknown> {
    return this.reuse.keys.withKey(context, (key) => {
      const serve = (lookup: Lookup): unknown => this.serve(key, lookup, next, context);
      const lookup = this.entries.lookUp(key, context);
      return isThenable(lookup) ? lookup.then(serve) : serve(lookup);
    });
  }

  private serve(key: string, lookup: Lookup, next: Next, context: StrategyContext): unknown {
    const { ttl, staleWhileRevalidate = 0 } = this.settings;
    const { entry } = lookup;
    if (!entry || entry.age >= ttl + staleWhileRevalidate) {
      // A refresh that never ends must not keep the next entry from having one.
      this.refreshes.delete(key);
      return this.load(lookup, next, context);
    }
    if (entry.age >= ttl && !this.refreshes.has(key) && !this.host.closing) {
      this.refreshes.set(key, lookup);
      inBackground(context, async (own) => {
        await this.host.notify(() => this.refresh(entry, lookup, next, own), { context });
        if (this.refreshes.get(key) === lookup) this.refreshes.delete(key);
      });
    }
    return entry.result;
  }

  private async load(lookup: Lookup, next: Next, context: StrategyContext): Promise<unknown> {
    const { ttl, staleIfError } = this.settings;
    const outcome = await outcomeOf(next(inVersion(context, lookup.version)));
    if (await this.keep(outcome, lookup, context)) return unwrap(outcome);
    const stale = await lookup.again();
    if (!stale || stale.age >= ttl + staleIfError) return unwrap(outcome);
    this.standIn(stale, outcome, context);
    return stale.result;
  }

  private async refresh(
    stale: Entry,
    lookup: Lookup,
    next: Next,
    context: StrategyContext,
  ): Promise<void> {
    const outcome = await outcomeOf(next(inVersion(context, lookup.version)));
    if (!(await this.keep(outcome, lookup, context))) this.standIn(stale, outcome, context);
  }

  /** Tells the entries of an answer. Gives false for a failure, which changes nothing. */
  private async keep(outcome: Outcome, lookup: Lookup, context: StrategyContext): Promise<boolean> {
    if (outcome.ok) this.reuse.keys.check(outcome.result);
    else context.throwIfAborted();
    if (await this.failures.handles(outcome, context)) return false;
    if (outcome.ok) lookup.store(outcome.result);
    // Otherwise the next outage would bring back what was deleted or forbidden.
    else if (isWithdrawn(outcome.error, context)) lookup.remove();
    return true;
  }

  private standIn({ age }: Entry, outcome: Outcome, context: StrategyContext): void {
    this.host.emit('OnStaleResult', 'Warning', context, { outcome, age });
    context.discard(outcome);
  }
}
