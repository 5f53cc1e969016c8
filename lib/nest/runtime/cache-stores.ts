import type { ModulesContainer } from '@nestjs/core';
import {
  type AppCacheStores,
  type CacheStore,
  flawAsStore,
} from '../../core/results/cache-store.js';
import { instanceOf, isSingleton, providersOf, type Wrapper } from '../discovery.js';
import type { TestHooks } from '../test-hooks.js';
import { UnansweredRequests } from './unanswered-requests.js';

/** Finds the providers that caches name as their `store`, since a decorator cannot inject one. */
export class CacheStores implements AppCacheStores {
  /** A token keeps its provider, whatever modules are loaded later. */
  private readonly chosen = new Map<string, Wrapper>();
  private readonly unanswered = new UnansweredRequests();

  /** @param isSettled Whether every provider has been resolved. */
  constructor(
    private readonly modules: ModulesContainer,
    private readonly testHooks: TestHooks | undefined,
    private readonly isSettled: () => boolean,
  ) {}

  find(option: CacheStore | string, pipeline: string | undefined): CacheStore | undefined {
    const standIn = this.testHooks?.cacheStore(pipeline);
    if (standIn || typeof option !== 'string') return standIn ?? (option as CacheStore);
    return instanceOf(this.providerOf(option), this.isSettled()) as CacheStore | undefined;
  }

  problemWith(token: string, pipeline: string | undefined): string | undefined {
    if (this.testHooks?.cacheStore(pipeline)) return undefined;
    const provider = this.providerOf(token);
    if (!provider) {
      const { length } = providersOf(this.modules, token);
      return length === 0
        ? 'has no provider; import CacheModule.register(…), or provide a Keyv instance under it'
        : `is provided by ${length} modules; make exactly one of them global, or give the store a token of its own`;
    }
    // A provider in a module that is being loaded lazily may not be resolved yet.
    const settled = this.isSettled() && instanceOf(provider, true) !== undefined;
    if (!isSingleton(provider, settled)) return 'is not a singleton';
    const flaw = settled ? flawAsStore(provider.instance) : undefined;
    return flaw && `resolves to ${flaw}`;
  }

  watch(store: CacheStore, request: Promise<unknown>): void {
    this.unanswered.add(store, request);
  }

  close(): Promise<void> {
    return this.unanswered.end();
  }

  /** The only provider of the token or, among several, the only one in a global module. */
  private providerOf(token: string): Wrapper | undefined {
    if (!this.chosen.has(token)) {
      const all = providersOf(this.modules, token);
      const [only, another] = all.length > 1 ? all.filter(({ module }) => module.isGlobal) : all;
      if (only && !another) this.chosen.set(token, only.wrapper);
    }
    return this.chosen.get(token);
  }
}
