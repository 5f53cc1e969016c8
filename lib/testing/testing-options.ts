import type { CacheStore } from '../core/results/cache-store.js';
import type { ResilienceStore } from '../core/store/store.js';
import type { Clock } from '../core/time/clock.js';
import type { ResilienceModuleOptions } from '../nest/module-options.js';

/** Each option given here replaces the application's; `pipelines` does so name by name. */
export interface ResilienceTestingOptions<
  Text extends string = never,
> extends ResilienceModuleOptions<Text> {
  /** A clock for the test to advance, usually a `FakeClock`. @default none: waits are skipped */
  clock?: Clock;
  /** Where `shared` strategies keep their state. @default a `MemoryStore` of the test's own */
  store?: ResilienceStore;
  /** Replaces the `store` of every cache, except in `pipelines` here. @default a `Map` of the test's own */
  cacheStore?: CacheStore;
  /** Runs each call once, through no strategy. Definitions are still checked. @default false */
  bypass?: boolean;
}
