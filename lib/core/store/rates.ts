import type { RateLimits, Spending } from '../limits/rate-algorithms.js';
import type { Peers } from './peers.js';
import type { StateKey } from './store.js';

/** What the whole fleet has spent. Times are milliseconds on the store's clock. */
export interface Balance {
  readonly now: number;
  readonly spending: Spending;
}

/** A sliding window with costs keeps one entry for each permit up to this limit, and sums above it. */
const MOST_LISTED = 10_000;

/** The form in which a store keeps an account. Permits must be carried from one to another. */
export function formOf({ algorithm, permitLimit, cost }: RateLimits): string {
  const isLarge = algorithm === 'sliding-window' && cost !== undefined && permitLimit > MOST_LISTED;
  return isLarge ? 'sliding-sums' : algorithm;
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
  /** The permits that each call needs, in order. There may be no calls, to deliver the rest. */
  readonly costs: readonly number[];
  /** Permits to give back first, by their `receipt`. */
  readonly refunds: Spending;
  /** Permits that earlier calls have used beyond their costs. */
  readonly extra: number;
  /** Milliseconds for which nobody may get a permit. Absent if the limiter heeds no pauses. */
  readonly pause: number | undefined;
  /** If permits run short and enough come within this many milliseconds, they may be booked. */
  readonly patience: number;
  /** Permits spent before the limiter became shared. The store counts at least as many. */
  readonly spent: number;
  /** The limits before a reload changed the account's form. What was spent under them stays spent. */
  readonly previous: RateLimits | undefined;
}

export interface PermitGrant {
  /** How many of the calls, from the first, have their permits. */
  readonly granted: number;
  /** By which those permits can be given back. */
  readonly receipt: number;
  /** The permits that are left. It is negative after an overdraft. */
  readonly room: number;
  /** What is left of a pause. During one, nothing is granted or booked. */
  readonly pause: number;
  /** Milliseconds until there are permits for the next call, or else one permit; 0 if there are now. */
  readonly wait: number;
  /**
   * Present if the next call's permits are reserved for this replica, to use after `wait`. Without bookings,
   * every replica with a queue would ask for each permit, and all but one would fail.
   */
  readonly booking?: Booking | undefined;
  /** Absent from a store that is never away. */
  readonly balance?: Balance;
}

export interface Booking {
  readonly count: number;
  readonly receipt: number;
  /** Returns the permit, unless a later one has been booked after it. Never rejects. */
  cancel(): Promise<void>;
}

export interface RateStore {
  /** Spends the permits of as many of the calls as the limits allow. */
  take(key: StateKey, request: PermitRequest): Promise<PermitGrant>;
  /** With nothing to settle it only reads. Absent from a store that is never away. */
  settle?(key: StateKey, settlement: Settlement): Promise<Balance>;
}
