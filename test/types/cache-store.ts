import { CACHE_MANAGER, type Cache } from '@nestjs/cache-manager';
import { createCache } from 'cache-manager';
import Keyv from 'keyv';
import { Cached, type CacheStore, createPipeline } from 'nestjs-resilience-pipelines';

declare const injected: Cache;

export const stores: CacheStore[] = [
  new Keyv(),
  new Keyv<string>(),
  createCache(),
  injected,
  new Map(),
];

createPipeline({ cache: { ttl: '1m', store: injected, storeTimeout: '50ms', key: () => 1 } });
Cached({ ttl: '1m', store: CACHE_MANAGER });
Cached({ ttl: '1m', store: false });

// @ts-expect-error It names no store.
Cached({ ttl: '1m', store: true });
// @ts-expect-error It cannot write.
Cached({ ttl: '1m', store: { get: () => undefined } });
