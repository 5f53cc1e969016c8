import type { Services } from '../services.js';
import type { BudgetStore } from './budgets.js';
import type { CircuitStore } from './circuits.js';
import type { ControlStore } from './controls.js';
import type { LeaseStore } from './leases.js';
import type { StoreLink } from './link.js';
import type { RateStore } from './rates.js';
import type { Roster } from './roster.js';

/** Where `shared` strategies keep their state: a `RedisStore` or a `MemoryStore`. */
export interface ResilienceStore {
  readonly kind: 'memory' | 'redis';
  /** @internal */
  open(services: Services): StoreSession;
}

/** What a shared strategy does while the store is away. */
export type StoreFailureMode = 'local' | 'allow' | 'deny';

/** Names one strategy's state in the same way on every replica. */
export interface StateKey {
  readonly pipeline: string;
  /** The strategy's kind, with a number if the kind repeats: `bulkhead`, `bulkhead.2`. */
  readonly strategy: string;
  readonly partition?: string | undefined;
}

/** A text that is equal for equal keys, for use in a `Map`. */
export function stateId({ pipeline, strategy, partition }: StateKey): string {
  return JSON.stringify([pipeline, strategy, partition ?? null]);
}

export interface Facets {
  readonly circuits: CircuitStore;
  readonly rates: RateStore;
  readonly leases: LeaseStore;
  readonly budgets: BudgetStore;
  readonly controls: ControlStore;
  readonly roster: Roster;
}

/** One application's use of a store. */
export type StoreSession = StoreLink & Facets;

/** Why a store gave no answer. One is made for each outage, not for each call. */
export class StoreUnavailable extends Error {
  override readonly name = 'StoreUnavailable';
}
