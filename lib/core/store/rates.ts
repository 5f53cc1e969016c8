import type { RateLimits, Spending } from '../limits/rate-algorithms.js';
import type { Peers } from './peers.js';
import type { StateKey } from './store.js';

/** What the whole fleet has spent. Times are milliseconds on the store's clock. */
export interface Balance {
  readonly now: number;
  readonly spending: Spending;
}

export interface RateRequest {
  readonly limits: RateLimits;
  /** The store keeps what they have spent, also where it no longer counts under `limits`. */
  readonly peers: Peers;
}

export interface Settlement extends RateRequest {
  /** The `spending` of the last balance. If the store has lost any of it, it is put back. */
  readonly known: Spending;
  /** Permits spent without the store. Their times are relative to now, and so negative. */
  readonly unreported: Spending;
}

export interface PermitRequest extends RateRequest {
  readonly count: number;
  /** If permits run short and the next comes within this many milliseconds, it may be booked. */
  readonly patience: number;
  /** Permits spent before the limiter became shared. The store counts at least as many. */
  readonly spent: number;
  /** The limits before a reload changed the algorithm. What was spent under them stays spent. */
  readonly previous: RateLimits | undefined;
}

export interface PermitGrant {
  readonly granted: number;
  /** Milliseconds until the permit after those; 0 if there is one now. */
  readonly wait: number;
  /**
   * Present if the next permit is reserved for this replica, to use after `wait`. Without bookings,
   * every replica with a queue would ask for each permit, and all but one would fail.
   */
  readonly booking?: Booking | undefined;
  /** Absent from a store that is never away. */
  readonly balance?: Balance;
}

export interface Booking {
  /** Returns the permit, unless a later one has been booked after it. Never rejects. */
  cancel(): Promise<void>;
}

export interface RateStore {
  /** Spends as many of the permits as the limits allow. */
  take(key: StateKey, request: PermitRequest): Promise<PermitGrant>;
  /** With nothing to settle it only reads. Absent from a store that is never away. */
  settle?(key: StateKey, settlement: Settlement): Promise<Balance>;
}
