import type { Span } from './peers.js';
import type { StateKey } from './store.js';

export interface Attempts {
  readonly first: number;
  /** Retries and hedges. */
  readonly extra: number;
}

export interface BudgetStore {
  /** Adds a replica's latest attempts, and gives those of all replicas in the window. */
  pool(key: StateKey, span: Span, attempts: Attempts): Promise<Attempts>;
}
