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
  const isMarked = ([path, pattern]: readonly [Path, Pattern]): boolean =>
    has(error, path, pattern);
  for (const { marks, codeAt, rows } of FAMILIES) {
    if (!marks.some((mark) => mark.every(isMarked))) continue;
    for (const path of codeAt) {
      const row = rows.find(({ patterns }) => patterns.some((it) => has(error, path, it)));
      if (row) return row.meaning;
    }
  }
  return undefined;
}

/** Whether any value at the path matches. */
function has(value: unknown, path: Path, pattern: Pattern, depth = 0): boolean {
  if (value === undefined || value === null) return false;
  if (depth === path.length) return matches(value, pattern);
  const key = path[depth] as string;
  if (key === '*') return anyItemHas(value, path, pattern, depth + 1);
  return has(key === 'class' ? classNameOf(value) : read(value, key), path, pattern, depth + 1);
}

function anyItemHas(list: unknown, path: Path, pattern: Pattern, depth: number): boolean {
  const look = (): boolean =>
    Array.isArray(list) && list.some((it) => has(it, path, pattern, depth));
  return safely(look) === true;
}

function matches(value: unknown, pattern: Pattern): boolean {
  if (pattern instanceof RegExp) return typeof value === 'string' && pattern.test(value);
  return pattern === true || value === pattern;
}
