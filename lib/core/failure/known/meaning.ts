import { classNameOf, read, safely } from '../read.js';
import { DATABASES } from './databases.js';
import type { Meaning, Pattern } from './family.js';
import { SERVICES } from './services.js';

type Path = readonly string[];

/** The tables, with their paths split once. */
const FAMILIES = [...DATABASES, ...SERVICES].map(({ marks, codeAt, rows }) => ({
  marks: marks.map((mark) =>
    Object.entries(mark).map(([path, pattern]) => [path.split('.'), pattern] as const),
  ),
  codeAt: codeAt.map((path) => path.split('.')),
  rows: rows.map(([meaning, ...patterns]) => ({ meaning, patterns })),
}));

/** What the tables say of an error. Its causes are not looked at. */
export function meaningOf(error: unknown): Meaning | undefined {
  const has = ([path, pattern]: readonly [Path, Pattern]): boolean =>
    valuesAt(error, path).some((value) => matches(value, pattern));
  for (const { marks, codeAt, rows } of FAMILIES) {
    if (!marks.some((mark) => mark.every(has))) continue;
    for (const path of codeAt) {
      const codes = valuesAt(error, path);
      const isListed = (pattern: Pattern): boolean => codes.some((code) => matches(code, pattern));
      const row = rows.find(({ patterns }) => patterns.some(isListed));
      if (row) return row.meaning;
    }
  }
  return undefined;
}

const NONE: readonly unknown[] = [];

function valuesAt(value: unknown, path: Path, depth = 0): readonly unknown[] {
  const key = path[depth];
  if (value === undefined || value === null) return NONE;
  if (key === undefined) return [value];
  const rest = (next: unknown): readonly unknown[] => valuesAt(next, path, depth + 1);
  if (key === '*') return safely(() => (Array.isArray(value) ? value.flatMap(rest) : NONE)) ?? NONE;
  return rest(key === 'class' ? classNameOf(value) : read(value, key));
}

function matches(value: unknown, pattern: Pattern): boolean {
  if (pattern instanceof RegExp) return typeof value === 'string' && pattern.test(value);
  return pattern === true || value === pattern;
}
