import { inspect } from 'node:util';

/** A value as it would be written in code, on one short line, for an error message. */
export function show(value: unknown): string {
  const text = inspect(value instanceof Error ? String(value) : value, {
    depth: 1,
    breakLength: Infinity,
    compact: true,
    maxArrayLength: 5,
    maxStringLength: 80,
  });
  return text.length > 160 ? `${text.slice(0, 159)}…` : text;
}
