import type { RateLimits } from '../limits/rate-algorithms.js';
import type { StateKey } from './store.js';

export interface PermitRequest {
  readonly limits: RateLimits;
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
}

export interface Booking {
  /** Returns the permit, unless a later one has been booked after it. Never rejects. */
  cancel(): Promise<void>;
}

export interface RateStore {
  /** Spends as many of the permits as the limits allow. */
  take(key: StateKey, request: PermitRequest): Promise<PermitGrant>;
}
