import { isObject } from '../util/values.js';

/**
 * Where a cache keeps results for all replicas. A Keyv instance and Nest's cache manager both fit.
 * Each method may be async, and one of `delete` and `del` is required.
 */
export interface CacheStore {
  /** Gives the text that was set, or anything else for a miss. */
  get(key: string): unknown;
  /** @param ttl Milliseconds until the store may drop it; 0 for never. */
  set(key: string, value: string, ttl: number): unknown;
  delete?(key: string): unknown;
  del?(key: string): unknown;
}

/** What an application does for its caches' stores. */
export interface AppCacheStores {
  /** The store that an option stands for; nothing for a token whose provider Nest has yet to build. */
  find(option: CacheStore | string, pipeline: string | undefined): CacheStore | undefined;
  /** Why the token stands for no store, if that is known by now. */
  problemWith(token: string, pipeline: string | undefined): string | undefined;
  /** Notes a request, so that one which is never answered does not hold up the shutdown. */
  watch(store: CacheStore, request: Promise<unknown>): void;
}

/** Says what a value is, if it is no store. It never shows the value, which may hold a password. */
export function flawAsStore(value: unknown): string | undefined {
  if (!isObject(value))
    return value === null || value === undefined ? 'nothing' : `a ${typeof value}`;
  const has = (method: string): boolean => typeof value[method] === 'function';
  // ioredis and node-redis have all three methods, but their `set` takes other arguments.
  if (has('duplicate') || has('sendCommand'))
    return 'a Redis client; give a Keyv instance on that Redis';
  if (has('then')) return 'a promise; await it';
  return has('get') && has('set') && (has('delete') || has('del'))
    ? undefined
    : 'an object without get, set and delete methods';
}

/** The Keyv instances inside a cache manager, or else the store itself. */
export function layersOf(store: CacheStore): Record<PropertyKey, unknown>[] {
  const { stores } = store as { stores?: unknown };
  return (Array.isArray(stores) ? (stores as unknown[]) : [store]).filter(isObject);
}
