import { ResilienceConfigError } from '../core/errors.js';
import { createServices, type Services } from '../core/services.js';
import { MemoryStore } from '../core/store/memory/memory-store.js';
import type { DeclaredPipeline } from '../pipeline/define/declared-pipeline.js';
import { Registry } from '../pipeline/resolve/registry.js';
import type { ResolvedPipeline } from '../pipeline/resolve/resolved-pipeline.js';
import { forSimulation } from './stand-ins.js';

/** Every cache's store is taken to exist, since only the application knows its providers. */
const ANY_CACHE_STORE: Services['cacheStores'] = {
  find: () => undefined,
  problemWith: () => undefined,
  watch: () => undefined,
};

/** The pipelines of one simulated process, with nothing in them yet. */
export function newRegistry(
  given: Partial<Pick<Services, 'clock' | 'random'>> = {},
  store = new MemoryStore(),
): Registry {
  const services = createServices(
    { ...given, chaos: { open: false }, propagation: false, cacheStores: ANY_CACHE_STORE },
    store,
  );
  return new Registry(services, undefined, forSimulation);
}

/** @throws ResilienceConfigError with every mistake in the definitions. */
export function resolveIn(
  registry: Registry,
  declared: readonly DeclaredPipeline[],
): ResolvedPipeline[] {
  const { problems, resolved } = registry.resolve(declared);
  if (problems.length > 0) throw new ResilienceConfigError(problems);
  return resolved;
}
