import type { DeclaredPipeline } from '../pipeline/define/declared-pipeline.js';

/** Adds an empty pipeline for each name that is used and not defined. */
export function withStandIns(
  pipelines: readonly DeclaredPipeline[],
  needed: readonly string[],
): DeclaredPipeline[] {
  const defined = new Set(pipelines.map(({ name }) => name));
  const used = pipelines.flatMap(({ base, borrowed }) => [
    base ?? [],
    ...(borrowed?.values() ?? []),
  ]);
  const missing = new Set([...needed, ...used.flat()].filter((name) => !defined.has(name)));

  // Drop what is borrowed from a missing pipeline: its empty stand-in has no strategies.
  const borrowingLess = (declared: DeclaredPipeline): DeclaredPipeline => ({
    ...declared,
    borrowed: new Map([...(declared.borrowed ?? [])].filter(([, lender]) => !missing.has(lender))),
  });
  return [
    ...pipelines.map(borrowingLess),
    ...[...missing].map((name) => ({ name, path: `pipelines.${name}`, definition: {} })),
  ];
}
