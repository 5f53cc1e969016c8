import type { Call } from '../../core/call.js';
import type { Context } from '../../core/context.js';
import { configError } from '../../core/errors.js';
import type { StrategyInstance } from '../../core/strategy.js';
import type { Engine, RunningStrategy } from './engine.js';
import { enterOnly } from './layers.js';

const NO_KEY =
  'works only if the cache has a key function. This cache uses the default key, so use @Evicts or evictAll() instead.';

/** Removes every entry of the engine's caches. */
export async function evictAll(engine: Engine): Promise<void> {
  await Promise.all(
    beginEviction(engine).map(({ instance }) => instance.reuse?.evictAll() as unknown),
  );
}

/** Removes the entries whose `key` function has given this. */
export async function evictKey(engine: Engine, key: unknown, partition?: string): Promise<void> {
  const path = `${engine.name ?? 'pipeline'}.evict`;
  if (key === undefined || key === null) throw configError(path, `needs a key, found ${key}`);
  const evictions = beginEviction(engine).flatMap((cache) => {
    const { reuse } = cache.instance;
    if (cache.traits.needsKey) throw configError(path, NO_KEY);
    const forms = partition === undefined ? [[]] : formsOf(partition, engine, cache);
    const keys = new Set(forms.map((partitions) => reuse?.keys.encode(key, partitions) ?? ''));
    return [...keys].map((it) => reuse?.evict(it) as unknown);
  });
  await Promise.all(evictions);
}

/** Removes the entries that this call would read. It finds its partitions and keys as a call does. */
export async function evictCall(engine: Engine, call: Call): Promise<void> {
  const evicting = ({ reuse }: StrategyInstance): StrategyInstance => ({
    async execute(next, context: Context) {
      await reuse?.keys.withKey(context, (key) => reuse.evict(key));
      return next(context);
    },
  });
  if (beginEviction(engine).length > 0) await enterOnly(engine, call, evicting);
}

/** Gives the caches. It ends the joining of runs outside them, which would give later callers an evicted result. */
function beginEviction({ strategies }: Engine): RunningStrategy[] {
  const last = strategies.findLastIndex(({ instance }) => instance.reuse);
  for (const { instance } of last < 0 ? strategies : strategies.slice(0, last))
    instance.forgetRuns?.();
  return strategies.filter(({ instance }) => instance.reuse);
}

/**
 * A stored key names its partition once for each pipeline that has entered it. So it depends on whether
 * the caller or a `partitionBy` chose the partition.
 */
function formsOf(partition: string, engine: Engine, cache: RunningStrategy): string[][] {
  const { strategies } = engine;
  const around = strategies.slice(0, strategies.indexOf(cache) + 1);
  const owners = [...new Set([engine, ...around.map(({ owner }) => owner)])];
  const choosing = owners.filter(({ partitions }) => partitions.partitionBy).length;
  const byCaller = [partition, ...owners.map(() => String(partition))];
  return choosing > 0 ? [byCaller, byCaller.slice(1, choosing + 1)] : [byCaller];
}
