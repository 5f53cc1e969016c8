import { type CacheStore, layersOf } from '../../../core/results/cache-store.js';
import { isObject } from '../../../core/util/values.js';

interface ErrorsHeard {
  count: number;
  last?: unknown;
}

/** One listener for each store, however many caches, reloads and applications use it. */
const heard = new WeakMap<CacheStore, ErrorsHeard>();

// The three commands, in the dialects of Keyv and of cache-manager 4 to 7. Each rejects if it failed.

export function get(store: CacheStore, key: string): Promise<unknown> {
  return checked(store, () => store.get(key));
}

export async function set(store: CacheStore, key: string, text: string, ms: number): Promise<void> {
  // Redis takes only whole numbers. To all of these stores, 0 means for ever.
  const ttl = ms > Number.MAX_SAFE_INTEGER ? 0 : Math.ceil(ms);
  const isCacheManager4 = 'checkRefreshThreshold' in store;
  const expiry = isCacheManager4 ? { ttl: Math.ceil(ttl / 1000) } : ttl;
  await checked(store, async () => {
    const answer = await store.set(key, text, expiry as number);
    if (answer === false) throw errorsOf(store).last ?? new Error('The store refused a write');
  });
}

export async function remove(store: CacheStore, key: string): Promise<void> {
  await checked(
    store,
    async () => void (await (store.delete ? store.delete(key) : store.del?.(key))),
  );
}

/** Keyv answers a failed command as it does a miss, and emits the error instead of throwing it. */
async function checked(store: CacheStore, command: () => unknown): Promise<unknown> {
  const errors = errorsOf(store);
  const before = errors.count;
  const answer = await command();
  if (errors.count > before && typeof answer !== 'string') throw errors.last;
  return answer;
}

function errorsOf(store: CacheStore): ErrorsHeard {
  const known = heard.get(store);
  if (known) return known;
  const errors: ErrorsHeard = { count: 0 };
  heard.set(store, errors);
  // A cache manager does not pass on the errors of the Keyv instances inside it.
  for (const source of layersOf(store)) {
    if (typeof source.on !== 'function') continue;
    (source as unknown as NodeJS.EventEmitter).on('error', (error: unknown) => {
      errors.count++;
      // cache-manager 5 wraps it with the value that was being written, which must not reach a log.
      errors.last = isObject(error) && 'operation' in error ? (error.error ?? error) : error;
    });
  }
  return errors;
}
