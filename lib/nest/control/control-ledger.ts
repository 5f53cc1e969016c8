import {
  CONTROL_AFTERLIFE,
  type ControlChange,
  type ControlEntry,
  type ControlSnapshot,
} from '../../core/store/controls.js';
import { systemClock } from '../../core/time/clock.js';
import { fieldOf, type Kind, NO_CHAOS, OFF, parseField, where } from './fields.js';

/** How many replaced entries of one control are recognised if the store goes back to them. */
const HISTORY = 16;

interface Latest {
  readonly kind: Kind;
  readonly name: string;
  entry: ControlEntry;
  /** The ids of the entries that came before it. */
  readonly replaced: readonly string[];
  /** When the store last had it, by the system's clock. */
  seenAt: number;
  reported?: boolean;
}

/**
 * The latest entry of each control that this replica has seen, kept in case the store loses it.
 *
 * An entry is written back with its own id and time, and only over an older one. So replicas that
 * know different entries agree on the latest, in whatever order they reach the store.
 */
export class ControlLedger {
  private readonly latest = new Map<string, Latest>();

  constructor(private readonly warn: (line: string) => void) {}

  /**
   * Gives the snapshot as it would be if the store had lost nothing.
   * @param askedAt When the snapshot was asked for, by the system's clock.
   * @param ownId The write that this replica has just made, if any.
   */
  complete({ now, entries }: ControlSnapshot, askedAt: number, ownId?: string): ControlSnapshot {
    for (const [field, entry] of entries) {
      const known = this.latest.get(field);
      if (known?.entry.id === entry.id) {
        known.entry = { ...known.entry, at: Math.max(known.entry.at, entry.at) };
        known.seenAt = systemClock.now();
        known.reported = false;
      } else if (!known || entry.id === ownId || follows(entry, known, now, askedAt)) {
        this.record(field, entry, known);
      }
    }
    const whole = new Map(entries);
    for (const [field, known] of this.latest) {
      const stored = entries.get(field);
      if (stored?.id === known.entry.id) continue;
      if (!stored && (known.entry.ends ?? Infinity) + CONTROL_AFTERLIFE <= now) {
        this.latest.delete(field);
        continue;
      }
      whole.set(field, known.entry);
      this.reportLoss(known, stored, now);
    }
    return { now, entries: whole };
  }

  /** The changes that put back what this snapshot, the last one completed, has lost. */
  repairs({ now, entries }: ControlSnapshot): ControlChange[] {
    return [...this.latest].flatMap(([field, known]): ControlChange[] => {
      const { id, at, value, ends } = known.entry;
      const stored = entries.get(field);
      if (stored && stored.at >= at) return [];
      const change = { field, expected: stored?.id ?? '', original: { id, at } };
      if (mayWriteBack(known)) {
        const endless = known.kind === 'chaos' ? 'while read' : 'for ever';
        return [{ ...change, value, lasts: ends === undefined ? endless : ends - now }];
      }
      // Chaos is not written back, but the chaos that it replaced must not return either.
      const hasReturned = known.kind === 'chaos' && stored && stored.id !== id && injects(stored);
      return hasReturned ? [{ ...change, value: OFF, lasts: 0 }] : [];
    });
  }

  /** Stops this replica from writing back a control that it has been told to take back. */
  withdraw(kind: Kind, name: string): void {
    const field = fieldOf(kind, name);
    if (this.latest.get(field)?.entry.value !== OFF) this.latest.delete(field);
  }

  private record(field: string, entry: ControlEntry, before: Latest | undefined): void {
    const target = parseField(field);
    if (!target) return;
    // A later entry with an earlier time is given a later one, which `repairs` then stores.
    const at = before && entry.at < before.entry.at ? before.entry.at + 1 : entry.at;
    const replaced = before ? [before.entry.id, ...before.replaced].slice(0, HISTORY) : [];
    const seenAt = systemClock.now();
    this.latest.set(field, { ...target, entry: { ...entry, at }, replaced, seenAt });
  }

  private reportLoss(known: Latest, stored: ControlEntry | undefined, now: number): void {
    const { value, ends = Infinity } = known.entry;
    const stands = value !== OFF && ends > now;
    if (known.reported || !(stands || stored)) return;
    known.reported = true;
    const what = stands ? "the fleet's" : "the end of the fleet's";
    const remedy = mayWriteBack(known)
      ? 'This replica writes it back'
      : 'Nothing changes here; repeat the call for replicas that start later';
    this.warn(`The store has lost ${what} ${known.kind}. ${remedy}${where(known)}`);
  }
}

/**
 * Whether a stored entry was written after the known one. An earlier time usually means an older
 * copy of the data. But after a failover to a server whose clock is behind, a new entry has one
 * too. Its age gives it away: it was written since this replica last saw the known one.
 */
function follows(entry: ControlEntry, known: Latest, now: number, askedAt: number): boolean {
  if (entry.at >= known.entry.at) return true;
  const age = now - entry.at;
  return age >= 0 && askedAt - age > known.seenAt && !known.replaced.includes(entry.id);
}

const injects = ({ value }: ControlEntry): boolean => value !== OFF && value !== NO_CHAOS;

/** Patches are left out: an update can hold chaos too, which must never start by itself. */
function mayWriteBack({ kind, entry, seenAt }: Latest): boolean {
  // By now a later entry could have been written, have ended and have been dropped.
  if (systemClock.now() - seenAt >= CONTROL_AFTERLIFE) return false;
  return kind === 'isolate' || kind === 'stop' || !injects(entry);
}
