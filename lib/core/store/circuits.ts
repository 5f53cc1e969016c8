import type { StateKey } from './store.js';

/** A circuit that is not closed. Times are in milliseconds. */
export interface BreakRecord {
  /** The version at which this break began, which tells it from every other. */
  readonly epoch: number;
  readonly duration: number;
  /** Until a probe may go: the rest of the break, or of the first lease when all places are taken. */
  readonly wait: number;
  readonly halfOpen: boolean;
  /** The leases of the probes that are under way. */
  readonly probes: readonly string[];
  /** How often the circuit was half-open before this break, since it was last closed. */
  readonly attempts: number;
  /** The counts that first opened it. */
  readonly total: number;
  readonly failures: number;
}

export type NewBreak = Pick<BreakRecord, 'duration' | 'wait' | 'attempts' | 'total' | 'failures'>;

/** What takes a copy of a breaker's circuits from the version `previous` to `version`. */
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
  /** The first version. One that is later than a copy's shows that the store lost its contents. */
  readonly born: number;
  /** Absent when the reader's version is the current one. */
  readonly circuits: CircuitUpdate['circuits'] | undefined;
}

/** One replica's calls through one closed circuit since its last batch. */
export interface Batch {
  readonly name: string;
  readonly total: number;
  readonly failures: number;
  /** The failures in a row with which it begins, and with which it ends. */
  readonly leading: number;
  readonly trailing: number;
}

/** The fleet's counts, a batch included. */
export interface Pooled {
  readonly total: number;
  readonly failures: number;
  /** The run of failures that the batch's leading ones completed. */
  readonly streak: number;
}

export interface ProbeRequest {
  readonly name: string;
  readonly lease: string;
  readonly allowance: number;
}

/**
 * The circuits of one breaker, one for each partition. `seen` is the version of the sender's copy:
 * what it says of a circuit that has changed since then is dropped.
 */
export interface CircuitBoard {
  /** How often to `read`, where a message can be lost. */
  readonly rereadEvery: number | undefined;
  nameOf(partition: string | undefined): string;
  read(seen: number): Promise<CircuitSnapshot>;
  count(
    seen: number,
    window: number,
    batches: readonly Batch[],
  ): Promise<{ version: number; pooled: (Pooled | undefined)[] }>;
  /** Opens the circuit, or with no break closes it. */
  set(seen: number, name: string, state: NewBreak | undefined): Promise<CircuitUpdate>;
  /** The lease was given if the record then lists it. */
  claim(probe: ProbeRequest, timeout: number): Promise<CircuitUpdate>;
  /** Gives a lease back. The last probe of the allowance to pass closes the circuit. */
  settle(probe: ProbeRequest, passed: boolean): Promise<CircuitUpdate>;
  /** Closes every circuit and forgets all counts. */
  clear(window: number): Promise<CircuitUpdate>;
  unsubscribe(): void;
}

export interface CircuitStore {
  /** `listener` hears every replica's changes. */
  board(key: StateKey, listener: (update: CircuitUpdate) => void): CircuitBoard;
}

/** How long a store keeps a run of failures, or a circuit whose break is over, that nobody touches. */
export const CIRCUIT_RETENTION = 3_600_000;
