import { check } from '../../core/schema/check.js';
import type { ControlChange, ControlSnapshot } from '../../core/store/controls.js';
import { abortWhenSchema, type ChaosTerms } from './chaos-terms.js';

// A chaos entry's value is its options and nothing else, as replicas of every release expect. What
// more there is to say goes in a field of its own, which older ones pass over. It counts only if it
// has the entry's id, that is, if one write made both: an older replica replaces the entry alone.

/** The `abortWhen` of chaos that is set, or why chaos was taken back. */
export interface ChaosNote {
  readonly abortWhen?: ChaosTerms['abortWhen'];
  readonly aborted?: boolean;
  readonly stopped?: boolean;
}

const noteField = (name: string): string => `chaos-note:${name}`;

export function noteChange(
  name: string,
  note: ChaosNote,
  lasts: ControlChange['lasts'],
): ControlChange {
  return { field: noteField(name), value: JSON.stringify(note), lasts };
}

/** Ends a note that has no end of its own, and so would otherwise stay for ever. */
export function noteRemoval({ entries }: ControlSnapshot, name: string): ControlChange[] {
  const entry = entries.get(noteField(name));
  return entry && entry.ends === undefined ? [noteChange(name, {}, 0)] : [];
}

export function noteOf({ entries }: ControlSnapshot, name: string, id: string): ChaosNote {
  const entry = entries.get(noteField(name));
  if (entry?.id !== id) return {};
  try {
    const { abortWhen, aborted, stopped } = JSON.parse(entry.value) as ChaosNote;
    // Picks the fields that this release knows, since a later one may add more.
    const { failureRatio, minimumThroughput } = abortWhen ?? {};
    const known = abortWhen && { failureRatio, minimumThroughput };
    return { abortWhen: check(abortWhenSchema, known, '', []), aborted, stopped };
  } catch {
    return {};
  }
}
