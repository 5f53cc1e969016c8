import type { ConfigProblem } from '../errors.js';

/** What code may need to know of a problem, so that none has to read its message. */
export interface ProblemFacts {
  /** Something required was left out, which another source could supply. */
  readonly isOmission?: boolean | undefined;
  /** The name of the pipeline that was not found. */
  readonly missing?: string;
  /** The paths of the options that bring it about together, if its own is not the only one. */
  readonly causes?: readonly string[] | undefined;
}

/** Kept apart, since a problem is public, and users compare and print it whole. */
const known = new WeakMap<ConfigProblem, ProblemFacts>();

export function withFacts(problem: ConfigProblem, facts: ProblemFacts): ConfigProblem {
  known.set(problem, facts);
  return problem;
}

export function factsAbout(problem: ConfigProblem): ProblemFacts {
  return known.get(problem) ?? {};
}
