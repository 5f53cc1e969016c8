import type { StateKey } from './store.js';

/** How long slots stay taken after their holder was last heard from. */
export const LEASE = 5000;
/** How often a lease is renewed. Several renewals may be lost or late before it expires. */
export const RENEWAL = 1000;

/** A request for bulkhead slots. It states totals, so it also repairs lost or late requests. */
export interface SlotClaim {
  readonly limit: number;
  /** Slots in use. They are recorded even above the limit. */
  readonly held: number;
  readonly wanted: number;
  /** Whether to queue if fewer than `wanted` are granted. Queued holders are served in turn. */
  readonly waits: boolean;
}

/** One replica's part in one bulkhead. */
export interface SlotHolder {
  /** Renews the lease, and gives the number of further slots granted. */
  claim(claim: SlotClaim): Promise<number>;
}

export interface LeaseStore {
  /** @param wake Called when the holder is queued and a slot has come free for it. */
  holder(key: StateKey, wake: () => void): SlotHolder;
}
