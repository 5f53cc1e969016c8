import type { Severity } from '../../core/events/events.js';
import { factsOf } from '../../core/failure/describe-error.js';
import { truncate } from '../../core/util/truncate.js';
import { LONGEST_VALUE, oneLine } from './text.js';

export type Fields = Record<string, unknown>;

/** One line of the log, as text and as fields. It holds no event, which would keep a request alive. */
export interface LogRecord {
  readonly severity: Severity;
  readonly text: string;
  readonly fields: Readonly<Fields>;
}

/** The record that stands for `count` like it. */
export function heldBack({ severity, text, fields }: LogRecord, count: number): LogRecord {
  const others = count > 1 ? `; ${count} like this` : '';
  return { severity, text: `${text} (held back${others})`, fields: { ...fields, heldBack: count } };
}

/** Cut and escaped as in a line, since a logger may print its fields as they are. */
export function fieldText(text: string): string {
  return oneLine(truncate(text, LONGEST_VALUE));
}

export function errorFields(error: unknown): Fields {
  const fields: Fields = {};
  for (const [key, fact] of Object.entries(factsOf(error))) {
    if (fact !== undefined) fields[key] = typeof fact === 'string' ? fieldText(fact) : fact;
  }
  return fields;
}
