import type { Span } from './peers.js';
import type { StateKey } from './store.js';

/** A circuit that is not closed. Times are in milliseconds. */
export interface BreakRecord {
  /** The version at which this break began. It identifies the break. */
  readonly epoch: number;
  readonly duration: number;
  /**
   * Time until a probe may start: the rest of the break or, if all leases are out, of the first.
   */
  readonly wait: number;
  readonly halfOpen: boolean;
  /** The leases of the probes that are under way. */
  readonly probes: readonly string[];
  /** How often the circuit was half-open before this break, since it was last closed. */
  readonly attempts: number;
  /** The call and failure counts that first opened the circuit. */
  readonly total: number;
  readonly failures: number;
}

export type NewBreak = Pick<BreakRecord, 'duration' | 'wait' | 'attempts' | 'total' | 'failures'>;

/** A change that brings a replica's copy of the circuits from version `previous` to `version`. */
export interface CircuitUpdate {
  readonly previous: number;
  readonly version: number;
  /** By name; `undefined` for a closed circuit. */
  readonly circuits: readonly (readonly [string, BreakRecord | undefined])[];
  /** Every circuit was closed by hand. */
  readonly cleared: boolean;
}

export interface CircuitSnapshot {
  /** 0 while nothing is stored. */
  readonly version: number;
  /** The first version stored. If it is later than a replica's version, the store lost its data. */
  readonly born: number;
  /** Absent when the reader's version is the current one. */
  readonly circuits: CircuitUpdate['circuits'] | undefined;
}

/** One replica's calls through one closed circuit since its last batch. */
export interface Batch {
  readonly name: string;
  readonly total: number;
  readonly failures: number;
  /** The consecutive failures at the start of the batch, and at its end. */
  readonly leading: number;
  readonly trailing: number;
}

/** The counts of all replicas, including the batch just sent. */
export interface Pooled {
  readonly total: number;
  readonly failures: number;
  /** Consecutive failures across the fleet, up to and including the batch's `leading` ones. */
  readonly streak: number;
  /** Whether the latest batch from any other replica ended in a failure. */
  readonly failingElsewhere: boolean;
  /** The start of the oldest bucket that was counted, and of the one that took the batch. */
  readonly since: number;
  readonly bucket: number;
}

export interface ProbeRequest {
  readonly name: string;
  readonly lease: string;
  readonly allowance: number;
}

export interface ProbeReport extends ProbeRequest {
  /** The break in which the probe began. */
  readonly epoch: number;
}

/**
 * The circuits of one breaker, one for each partition. `seen` is the version of the sender's copy:
 * the store ignores counts and changes for a circuit that has opened or closed since then.
 */
export interface CircuitBoard {
  /** How often to poll with `read`, in milliseconds; `undefined` if messages cannot be lost. */
  readonly rereadEvery: number | undefined;
  nameOf(partition: string | undefined): string;
  read(seen: number): Promise<CircuitSnapshot>;
  count(
    seen: number,
    span: Span,
    batches: readonly Batch[],
  ): Promise<{ version: number; pooled: (Pooled | undefined)[] }>;
  /** Opens the circuit or, if `state` is undefined, closes it. */
  set(seen: number, name: string, state: NewBreak | undefined): Promise<CircuitUpdate>;
  /** Asks for a lease to probe. It was granted if the returned record lists it in `probes`. */
  claim(probe: ProbeRequest, timeout: number): Promise<CircuitUpdate>;
  /**
   * Returns a lease. The circuit closes once `allowance` probes have passed. A pass counts without
   * its lease too, for as long as the break that it probed lasts.
   */
  settle(probe: ProbeReport, passed: boolean): Promise<CircuitUpdate>;
  /** Closes every circuit and forgets all counts. */
  clear(window: number): Promise<CircuitUpdate>;
  unsubscribe(): void;
}

export interface CircuitStore {
  /** `listener` hears every replica's changes. */
  board(key: StateKey, listener: (update: CircuitUpdate) => void): CircuitBoard;
}

/** How long a store keeps an unused failure streak, or an unused circuit whose break is over. */
export const CIRCUIT_RETENTION = 3_600_000;
