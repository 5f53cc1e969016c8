import { inspect } from 'node:util';
import { truncate } from './truncate.js';

/** A value as it would be written in code, on one short line, for an error message. */
export function show(value: unknown): string {
  const text = inspect(value instanceof Error ? String(value) : value, {
    depth: 1,
    breakLength: Infinity,
    compact: true,
    maxArrayLength: 5,
    maxStringLength: 80,
  });
  return truncate(text, 160);
}
