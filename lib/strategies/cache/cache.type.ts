import { delayedBy } from '../../core/limits/bounds.js';
import type { CacheStore } from '../../core/results/cache-store.js';
import type { Finding, StrategyType, Surroundings } from '../../core/strategy-type.js';
import { show } from '../../core/util/show.js';
import { cacheSchema, type CacheSettings, DEFAULT_STORE_TIMEOUT } from './cache.options.js';
import { Cache } from './cache.strategy.js';

export const cache: StrategyType<CacheSettings, Cache> = {
  kind: 'cache',
  name: 'Cache',
  schema: cacheSchema,
  create: (settings, host, previous) => new Cache(settings, host, previous),
  traitsFor: ({ key, store }) => ({
    reusesResults: true,
    needsKey: !key,
    needsInstanceName: !key && Boolean(store),
  }),
  review: ({ store }) => (store ? { alone: (around) => reviewStore(store, around) } : {}),
  describe(settings) {
    const { store, storeTimeout = DEFAULT_STORE_TIMEOUT } = settings;
    if (!store) return settings;
    // A store holds the password of its connection.
    return { ...settings, store: typeof store === 'string' ? store : '(set)', storeTimeout };
  },
  bounds: ({ store, storeTimeout = 0 }, { inside }) =>
    delayedBy(store ? storeTimeout : 0, inside(Infinity)),
  simulated: () => 'its cache is left out, as if no two calls were alike',
  *unusedOptions({ store, staleIfError }) {
    yield* store ? ['maxEntries'] : ['store', 'storeTimeout'];
    if (staleIfError === 0) yield 'staleIfError';
  },
  signs: { OnStaleResult: 'covered', OnCacheStoreFailed: 'cacheFailed' },
};

const NEEDS_NAME =
  "needs a pipeline with a name, to keep its keys apart from other pipelines'; pass { name } to createPipeline or PipelineBuilder";

/** Finds what keeps a cache from using its store. */
function* reviewStore(
  store: CacheStore | string,
  { pipeline, services: { cacheStores } }: Surroundings,
): Iterable<Finding> {
  const mistake = (message: string): Finding => ({ option: 'store', message, stopsStartUp: true });
  if (!pipeline) yield mistake(NEEDS_NAME);
  if (typeof store !== 'string') return;
  const problem = cacheStores
    ? cacheStores.problemWith(store, pipeline)
    : 'cannot be looked up, because this pipeline or instance is not connected to a Nest application. Pass the store itself instead of its token.';
  if (problem) yield mistake(`the token ${show(store)} ${problem}`);
}
