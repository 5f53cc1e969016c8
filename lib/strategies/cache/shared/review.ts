import type { CacheStore } from '../../../core/results/cache-store.js';
import type { Finding, Surroundings } from '../../../core/strategy-type.js';
import { show } from '../../../core/util/show.js';

const NEEDS_NAME =
  "needs a pipeline with a name, to keep its keys apart from other pipelines'; pass { name } to createPipeline or PipelineBuilder";

/** Finds what keeps a cache from using its store. */
export function* reviewStore(
  store: CacheStore | string,
  { pipeline, services: { cacheStores } }: Surroundings,
): Iterable<Finding> {
  const mistake = (message: string): Finding => ({ option: 'store', message, stopsStartUp: true });
  if (!pipeline) yield mistake(NEEDS_NAME);
  if (typeof store !== 'string') return;
  const problem = cacheStores
    ? cacheStores.problemWith(store, pipeline)
    : 'works only in a Nest application, and in a decorator only on an instance that is bound to one; pass the store itself';
  if (problem) yield mistake(`the token ${show(store)} ${problem}`);
}
