import type { Clock } from '../../time/clock.js';
import {
  CONTROL_AFTERLIFE,
  type ControlChange,
  type ControlEntry,
  type ControlSnapshot,
  type ControlStore,
} from '../controls.js';
import type { MemoryLink } from './memory-link.js';

interface Table {
  /** The first application's clock, since all applications must use the same one. */
  readonly clock: Clock;
  readonly entries: Map<string, ControlEntry>;
  readonly listeners: Set<() => void>;
}

export class MemoryControls implements ControlStore {
  constructor(private readonly link: MemoryLink) {}

  read(): Promise<ControlSnapshot> {
    const { clock, entries } = this.table;
    const now = clock.now();
    for (const [field, { ends = Infinity }] of entries) {
      if (ends + CONTROL_AFTERLIFE <= now) entries.delete(field);
    }
    return Promise.resolve({ now, entries: new Map(entries) });
  }

  write(id: string, changes: readonly ControlChange[]): Promise<ControlSnapshot> {
    const { clock, entries, listeners } = this.table;
    const isExpected = ({ field, expected }: ControlChange): boolean =>
      expected === undefined || expected === (entries.get(field)?.id ?? '');
    if (changes.every(isExpected)) {
      const at = clock.now();
      for (const { field, value, lasts, original } of changes) {
        const ends = typeof lasts === 'number' ? at + lasts : undefined;
        entries.set(field, { id, value, at, ends, ...original });
      }
      for (const listener of listeners) listener();
    }
    return this.read();
  }

  watch(listener: () => void): () => void {
    const { listeners } = this.table;
    listeners.add(listener);
    return () => void listeners.delete(listener);
  }

  private get table(): Table {
    const { clock } = this.link.services;
    return this.link.shared('controls', () => ({
      clock,
      entries: new Map(),
      listeners: new Set(),
    }));
  }
}
