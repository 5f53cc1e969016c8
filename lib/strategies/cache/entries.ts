import type { StrategyContext } from '../../core/strategy-context.js';
import type { Awaitable } from '../../core/util/values.js';

/** Where a cache keeps its results: in memory, or in a store. */
export interface Entries {
  lookUp(key: string, context: StrategyContext): Awaitable<Lookup>;
  /** Also keeps each earlier lookup of the key from storing its result. Never rejects. */
  evict(key: string): Promise<void>;
  evictAll(): Promise<void>;
}

export interface Entry {
  readonly result: unknown;
  readonly age: number;
}

/**
 * One call's view of its key. Answers can arrive in any order, so `store` and `remove` never undo
 * those of a call that looked the key up later.
 */
export interface Lookup {
  readonly entry: Entry | undefined;
  /** Differs between lookups that have an eviction of the key between them. */
  readonly version: string;
  /** The entry as it is now, since another call may have renewed or removed it. */
  again(): Awaitable<Entry | undefined>;
  store(result: unknown): void;
  remove(): void;
}
