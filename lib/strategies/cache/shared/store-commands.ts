import { type CacheStore, layersOf } from '../../../core/results/cache-store.js';
import { errorsOf } from './store-errors.js';

// The three commands, in the dialects of Keyv and of cache-manager 4 to 8. Each rejects if it failed.

export function get(store: CacheStore, key: string): Promise<unknown> {
  return checked(store, () => store.get(key));
}

export async function set(store: CacheStore, key: string, text: string, ms: number): Promise<void> {
  await checked(store, async () => {
    const answers = await Promise.all(write(store, key, text, ms));
    if (answers.includes(false))
      throw errorsOf(store).last ?? new Error('The store refused a write');
  });
}

function write(store: CacheStore, key: string, text: string, ms: number): unknown[] {
  const isEndless = ms > Number.MAX_SAFE_INTEGER;
  const layers = layersOf(store);
  // "For ever" is 0 up to Keyv 5 and cache-manager 7, and Infinity after them, where 0 deletes the
  // entry. A manager of one age may hold a Keyv of the other, so each Keyv is told directly.
  if (isEndless && layers.every((layer) => 'hooks' in layer)) {
    return layers.map((keyv) =>
      (keyv as unknown as CacheStore).set(key, text, 'setTtl' in keyv ? Infinity : 0),
    );
  }
  // Redis takes only whole numbers.
  const ttl = isEndless ? 0 : Math.ceil(ms);
  const isCacheManager4 = 'checkRefreshThreshold' in store;
  return [store.set(key, text, (isCacheManager4 ? { ttl: Math.ceil(ttl / 1000) } : ttl) as number)];
}

export async function remove(store: CacheStore, key: string): Promise<void> {
  await checked(
    store,
    async () => void (await (store.delete ? store.delete(key) : store.del?.(key))),
  );
}

/** Fails a command during which the store emitted an error, unless it gave an entry all the same. */
async function checked(store: CacheStore, command: () => unknown): Promise<unknown> {
  const errors = errorsOf(store);
  const before = errors.count;
  const answer = await command();
  if (errors.count > before && typeof answer !== 'string') throw errors.last;
  return answer;
}
