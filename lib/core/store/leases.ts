import type { StateKey } from './store.js';

/** How long slots stay taken after their holder was last heard from. */
export const LEASE = 5000;
/** Several renewals in a row may be lost, or late, before a lease ends. */
export const RENEWAL = 1000;

/** It states totals, not changes, so each one also repairs whatever the store lost or got late. */
export interface SlotClaim {
  readonly limit: number;
  /** Slots in use. They are recorded even above the limit. */
  readonly held: number;
  readonly wanted: number;
  /** Whether to stand in line if fewer are granted. Holders in line are served in turn. */
  readonly waits: boolean;
}

/** One replica's part in one bulkhead. */
export interface SlotHolder {
  /** Renews the lease, and gives the number of further slots granted. */
  claim(claim: SlotClaim): Promise<number>;
}

export interface LeaseStore {
  /** @param wake Told when the holder stands in line and a slot has come free for it. */
  holder(key: StateKey, wake: () => void): SlotHolder;
}
