/**
 * How long an entry stays after its control has ended, so that a replica which was cut off still
 * learns of the end.
 */
export const CONTROL_AFTERLIFE = 24 * 60 * 60 * 1000;

/** The latest stored value of one control. Times are on the store's clock. */
export interface ControlEntry {
  /** The id of the write that made this entry. */
  readonly id: string;
  readonly value: string;
  readonly at: number;
  readonly ends?: number | undefined;
}

export interface ControlSnapshot {
  readonly now: number;
  readonly entries: ReadonlyMap<string, ControlEntry>;
}

export interface ControlChange {
  readonly field: string;
  readonly value: string;
  /** Milliseconds, or without end. A `'while read'` entry is dropped after a day without reads. */
  readonly lasts: number | 'for ever' | 'while read';
  /** The id that the field's entry must have, or `''` for no entry. @default any */
  readonly expected?: string;
  /**
   * For a lost entry that is written back: the id and time that it keeps. Its `lasts` is negative if
   * it has ended. @default the write's id, and now
   */
  readonly original?: Pick<ControlEntry, 'id' | 'at'>;
}

/** What `ResilienceControl` has asked of the whole fleet. */
export interface ControlStore {
  read(): Promise<ControlSnapshot>;
  /** Makes all the changes or, if an `expected` fails, none. Gives the state afterwards. */
  write(id: string, changes: readonly ControlChange[]): Promise<ControlSnapshot>;
  /** Calls the listener whenever there may be something new to read. Returns how to stop. */
  watch(listener: () => void): () => void;
}
