import * as z from 'zod';
import type { ResilienceContext } from '../../core/context.js';
import type { FailureMatcher, ShouldHandle } from '../../core/failure/failure.js';
import { type CacheStore, flawAsStore } from '../../core/results/cache-store.js';
import type { KeyFunction } from '../../core/results/call-keys.js';
import * as field from '../../core/schema/fields.js';
import { section, SENTENCE, type SettingsOf } from '../../core/schema/section.js';
import type { StatefulOptions } from '../../core/strategy-type.js';
import type { Duration } from '../../core/time/duration.js';
import type { Awaitable } from '../../core/util/values.js';

export interface CacheOptions<
  T = unknown,
  Text extends string = never,
  Args extends readonly unknown[] = readonly unknown[],
> extends StatefulOptions {
  /**
   * How long a result is reused. Required, unless inherited.
   *
   * @remarks
   * It counts from when the result arrived. A `Response`, a stream, a `StreamableFile` or an
   * Observable is refused with a `ResilienceConfigError`.
   */
  ttl?: Duration | Text;
  /**
   * How long past its `ttl` a result may be returned instead of a failure.
   *
   * @remarks
   * Serving a stale result raises `OnStaleResult`.
   *
   * An error with status 401, 403, 404, 410 or 451, its gRPC equivalent, or an ORM's missing record
   * removes the entry instead. If `shouldHandle` takes such an error for a failure, the entry stays
   * and stands in for it. Calls count in the order in which they started: a slow 404 does not
   * remove a later call's result, and a slow result does not undo a later call's 404.
   *
   * @default 0
   */
  staleIfError?: Duration | Text;
  /**
   * How long past its `ttl` a result is still served at once, while one call refreshes it.
   *
   * @remarks
   * The refresh runs in the background through the strategies inside the cache, with the arguments and
   * the async context of the call that began it, but without its signal or deadline. A shutdown drains
   * it. If it fails, the entry stays and `OnStaleResult` is raised. Each replica makes its own refresh.
   *
   * @default 0
   */
  staleWhileRevalidate?: Duration | Text;
  /**
   * Returns `true` for a call that must neither read nor write the cache. Use it for calls inside a
   * transaction.
   *
   * @remarks
   * It may be async. Such a call shares no run with another in a dedupe either.
   *
   * @default none
   */
  bypass?: (context: ResilienceContext<Args>) => Awaitable<boolean>;
  /**
   * A function that returns the key by which calls count as the same. The default cannot see ambient state,
   * such as the current tenant.
   *
   * @remarks
   * The default exists only under a decorator on a singleton. Elsewhere this option is required.
   *
   * The default leaves out the arguments that `@Signal()` and `@CallContext()` fill. A provider
   * that is request-scoped through a dependency is no singleton, and needs a key.
   *
   * The function may be async, and gives a string, number, bigint or object. Keys are compared by
   * value and type, so `1` and `'1'` differ. They may hold primitives, plain objects, arrays,
   * `Date`, `RegExp`, `Map`, `Set`, `URL`, `URLSearchParams` and typed arrays. Order counts in a
   * `Map` or `Set`, but not among an object's properties. Where it matters, as in the sort order
   * `{ price: 1, name: 1 }`, give `Object.entries` of the object.
   *
   * An instance of your own class, such as a DTO from `ValidationPipe`, is compared by its class
   * and its properties. Two classes with one name never match. The class may have methods and base
   * classes, and may come from Nest's mapped types. It fails the call if its properties may not be
   * all of its state, which is when it has:
   * - a `#private` member, a getter or a setter;
   * - a property that is not enumerable, or is keyed by a symbol;
   * - code that passes on or returns `this`, which could keep state in a `WeakMap`;
   * - a built-in base class, such as `Map` or `Error`, or a `Proxy` around it.
   *
   * In a `store`, a method is known by its name and its class's. An instance is known by its
   * provider's token, with the module's name if another provider has that token or the module is
   * loaded lazily. A DTO's class is known by its name, and a second class of that name fails the
   * call. An instance that is no provider needs a key. So do two with one token in modules of one
   * name, as when a dynamic module is registered twice; put what differs between them into the key.
   * The stored hash covers the key, the partition, the pipeline's name and the cache's place in the
   * pipeline.
   *
   * A stored key has the form `resilience-cache:1:<pipeline>:<hash>`. Renaming a class, method or provider
   * changes the default key, so its entries start afresh.
   *
   * @default the instance, method and arguments
   */
  key?: KeyFunction<Args>;
  /**
   * The most results kept in memory. Beyond that, the least recently used are dropped.
   *
   * @remarks
   * The limit is for all partitions together.
   *
   * @default 1000
   */
  maxEntries?: number | Text;
  /**
   * Where replicas share results: a Keyv instance, a cache manager, a `CacheStore` or a provider's token. An
   * example of a token is `CACHE_MANAGER`. `false` removes an inherited store.
   *
   * @remarks
   * It takes cache-manager 4 to 7. Outside Nest, the pipeline needs a `name`. A token fails
   * start-up unless one module provides it or, of several that do, exactly one is global. The
   * testing module replaces the store.
   *
   * A hit is a copy of the result as it was when the call ended. The store is given text, so its
   * own serialiser changes nothing. Strings, booleans, `null`, `undefined`, numbers, `bigint`,
   * plain objects, arrays, `Date`, `Map`, `Set`, `Buffer` and `Uint8Array` come back equal, though
   * an object that was held twice becomes two. A result is not stored if it holds an instance of
   * any other class (`Decimal`, `URL` and `Error` included), a function such as `toJSON`, a symbol,
   * a cycle, a hidden key or an array with named keys. That rules out an axios response.
   *
   * Each replica judges an entry by its own `ttl` and `staleIfError`, and the store drops it
   * once its writer would no longer serve it. Skew between clocks shifts an entry's age by as much, and an entry
   * dated further ahead than `ttl` is a miss. A custom `clock` counts from the date at which it is
   * first used.
   *
   * Between replicas, the order of calls is approximate. A call that took 100 ms or more reads
   * again, and does not write if a later call has replaced, evicted or removed the entry. A quicker
   * one reads as it writes, and takes its result back if it finds one of those. If the store misses a
   * removal or an eviction, only the replica that made it honours it.
   *
   * An eviction leaves a marker in place of the entry for ten minutes, and a removal after a 404 leaves one
   * for a minute. Each load looks for a new marker when it writes. Evicting all entries writes one permanent
   * key, which every lookup reads along with its entry. An old result can still survive an eviction in these
   * cases:
   * - The eviction arrives within the one round trip between a load's last read and its write, or two old
   *   loads end within that round trip. The result then stays for its `ttl`.
   * - A load of under 100 ms takes its old result back one round trip after writing it. Until then, replicas
   *   other than the evicting one can read it.
   * - The store is down, or the application has begun to close it. This raises `OnCacheStoreFailed`.
   * - The cache manager has a layer in memory, which other replicas keep.
   * - The store drops the permanent key. Entries from before the first `evictAll` then come back, if they are
   *   still within their `ttl`.
   * - A replica is older than 0.4.0. It reads a marker as a miss, but may write over it, and it ignores
   *   `evictAll`.
   *
   * If your own code uses the same Keyv 6 instance, its failed commands still reject. Errors of the
   * connection raise `OnCacheStoreFailed` if they fail a command, and never end the process.
   *
   * @default the memory of the process
   */
  store?: CacheStore | string | false;
  /**
   * How long a read waits for the `store` before it counts as a miss.
   *
   * @remarks
   * A read that fails or is late raises `OnCacheStoreFailed`, at most once every 30 s.
   *
   * After three late reads in a row, calls skip the store, and one call a second tries it. Late
   * writes pause writing in the same way. With 1,000 requests unanswered, a trial is made every 30
   * s.
   *
   * A failed call reads again for its stale result. If the store does not answer, the call uses the
   * entry that it read before, if any.
   *
   * The caller's abort ends the wait. Where a builder has put the cache inside a timeout, a read
   * takes at most half of the time left.
   *
   * From `beforeApplicationShutdown` on, calls skip the store. A `@keyv/redis` connection that
   * still owes the cache an answer 500 ms later is cut, because `CacheModule` would wait for it
   * without end.
   *
   * @default '250ms'
   */
  storeTimeout?: Duration | Text;
  /**
   * Decides which outcomes are never cached, and may be replaced by a stale result.
   *
   * @default failures and refusals
   */
  shouldHandle?: ShouldHandle<T>;
  /**
   * Error classes, names, codes or statuses that a stale result never replaces. This overrides
   * `shouldHandle`.
   *
   * @default none
   */
  ignore?: readonly FailureMatcher[];
}

export const DEFAULT_STORE_TIMEOUT = 250;

/** Takes any value, for `mistakeInStore` to judge: the usual message would show it, with its password. */
const storeForms = z.union([
  z.string().min(1),
  (z.boolean() as z.ZodType<false>).meta({ const: false }),
  z.custom<CacheStore>().meta(field.CODE_ONLY),
]);

function mistakeInStore(given: unknown): string | undefined {
  if (typeof given !== 'string') return given === false ? undefined : flawAsStore(given);
  if (given === '') return 'an empty string';
  return given.includes('://') ? 'a URL; give a Keyv instance that connects to it' : undefined;
}

const checkedStore = storeForms.superRefine((given, context) => {
  const found = mistakeInStore(given);
  if (!found) return;
  const message = `expected a Keyv instance, a cache manager or a provider's token, found ${found}`;
  context.addIssue({ code: 'custom', message, params: SENTENCE });
});

export const cacheSchema = section({
  name: field.text.optional(),
  partitioned: field.flag.optional(),
  ttl: field.duration,
  staleIfError: field.delay.default(0),
  staleWhileRevalidate: field.delay.optional(),
  bypass: field.callback<CacheOptions['bypass']>().optional(),
  key: field.callback<KeyFunction>().optional(),
  maxEntries: field.integerFrom(1).default(1000),
  store: checkedStore.optional(),
  storeTimeout: field.duration.optional(),
  shouldHandle: field.shouldHandle.optional(),
  ignore: field.matchers.optional(),
});

export type CacheSettings = SettingsOf<typeof cacheSchema>;
