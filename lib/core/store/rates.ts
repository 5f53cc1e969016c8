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
   * Present if that permit is already the asker's, to use after `wait`. Otherwise every replica with
   * a queue would ask for each permit, and all but one in vain.
   */
  readonly booking?: Booking | undefined;
}

export interface Booking {
  /** Gives the permit back, unless a later one was booked on the strength of it. Never rejects. */
  cancel(): Promise<void>;
}

export interface RateStore {
  /** Spends as many of the permits as the limits allow. */
  take(key: StateKey, request: PermitRequest): Promise<PermitGrant>;
}
