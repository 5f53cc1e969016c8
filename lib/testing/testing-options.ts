import type { CacheStore } from '../core/results/cache-store.js';
import type { ResilienceStore } from '../core/store/store.js';
import type { Clock } from '../core/time/clock.js';
import type { ResilienceModuleOptions } from '../nest/module-options.js';

/**
 * Each option given here replaces the application's; `pipelines` does so name by name, for features
 * too.
 */
export interface ResilienceTestingOptions<
  Text extends string = never,
> extends ResilienceModuleOptions<Text> {
  /**
   * A clock for the test to advance, usually a `FakeClock`. Without one:
   *
   * - Retry delays, chaos latency and a rate limiter's queue are skipped. Events report the
   *   configured delays.
   * - Timeouts run in real time, but a call's own skipped retry delays and chaos latency count
   *   against them: a latency of 5 s inside a timeout of 2 s times out at once.
   * - Hedging delays, a bulkhead's `queueTimeout` and the timers of a custom strategy without `repeats`
   *   run in real time.
   * - A circuit's break and sampling window, `slowCallDuration` and a cache's `ttl` see real time
   *   plus the waits that any call has skipped.
   * @default none: waits are skipped
   */
  clock?: Clock;
  /** Where `shared` strategies keep their state. @default a `MemoryStore` of the test's own */
  store?: ResilienceStore;
  /**
   * Replaces the `store` of every cache, except in `pipelines` here. A replaced store's token needs
   * no provider.
   * @default a `Map` of the test's own
   */
  cacheStore?: CacheStore;
  /**
   * Runs each call once, through no strategy. `@Signal()` and `@CallContext()` parameters are still
   * filled, the caller's abort still rejects the call, and definitions are still checked. But
   * `describe()` lists no strategies, and there is no circuit to isolate.
   * @default false
   */
  bypass?: boolean;
}
