import { FailureTest } from '../../core/failure/failure.js';
import { isWithdrawn } from '../../core/failure/verdict.js';
import type { Host } from '../../core/host.js';
import { outcomeOf, unwrap } from '../../core/outcome.js';
import { CallKeys } from '../../core/results/call-keys.js';
import type { Next, StrategyExecutor } from '../../core/strategy.js';
import type { StrategyContext } from '../../core/strategy-context.js';
import { isThenable } from '../../core/util/values.js';
import type { CacheSettings } from './cache.options.js';
import type { Entries, Lookup } from './entries.js';
import { LocalEntries } from './local-entries.js';
import { SharedEntries } from './shared/shared-entries.js';

export class Cache implements StrategyExecutor {
  private readonly entries: Entries;
  private readonly keys: CallKeys;
  private readonly failures: FailureTest;

  constructor(
    private readonly settings: CacheSettings,
    private readonly host: Host,
    previous: Cache | undefined,
  ) {
    const { key, store } = settings;
    this.keys = new CallKeys('cache', key, host, {
      acrossProcesses: Boolean(store),
      partitioned: settings.partitioned,
    });
    this.failures = new FailureTest(settings, 'serve-stale');
    this.entries = store
      ? new SharedEntries(store, settings, host, previous?.entries)
      : LocalEntries.after(previous?.entries, settings, host.clock);
  }

  execute(next: Next, context: StrategyContext): Promise<unknown> {
    const serve = (lookup: Lookup): unknown => {
      const { entry } = lookup;
      return entry && entry.age < this.settings.ttl
        ? entry.result
        : this.load(lookup, next, context);
    };
    return this.keys.withKey(context, (key) => {
      const lookup = this.entries.lookUp(key, context);
      return isThenable(lookup) ? lookup.then(serve) : serve(lookup);
    });
  }

  private async load(lookup: Lookup, next: Next, context: StrategyContext): Promise<unknown> {
    const { ttl, staleIfError } = this.settings;
    const outcome = await outcomeOf(next(context));
    if (outcome.ok) this.keys.check(outcome.result);
    else context.throwIfAborted();

    if (!(await this.failures.handles(outcome, context))) {
      if (outcome.ok) lookup.store(outcome.result);
      // Otherwise the next outage would bring back what was deleted or forbidden.
      else if (isWithdrawn(outcome.error, context)) lookup.remove();
      return unwrap(outcome);
    }
    const stale = await lookup.again();
    if (!stale || stale.age >= ttl + staleIfError) return unwrap(outcome);
    this.host.emit('OnStaleResult', 'Warning', context, { outcome, age: stale.age });
    context.discard(outcome);
    return stale.result;
  }
}
