import type { Entry } from '../pipeline/entry.js';

/** Adds an empty pipeline for each name that is used and not defined. */
export function withStandIns(entries: readonly Entry[], needed: readonly string[]): Entry[] {
  const defined = new Set(entries.map(({ name }) => name));
  const used = entries.flatMap(({ base, borrowed }) => [base ?? [], ...(borrowed?.values() ?? [])]);
  const missing = new Set([...needed, ...used.flat()].filter((name) => !defined.has(name)));

  // An empty pipeline has no strategy to lend.
  const borrowingLess = (entry: Entry): Entry => ({
    ...entry,
    borrowed: new Map([...(entry.borrowed ?? [])].filter(([, lender]) => !missing.has(lender))),
  });
  return [
    ...entries.map(borrowingLess),
    ...[...missing].map((name) => ({ name, path: `pipelines.${name}`, definition: {} })),
  ];
}
