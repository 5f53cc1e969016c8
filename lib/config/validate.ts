import type { ConfigProblem } from '../core/errors.js';
import { factsAbout } from '../core/schema/problem-facts.js';
import type { DeclaredPipeline } from '../pipeline/define/declared-pipeline.js';
import { endlessQueues } from '../pipeline/resolve/endless-queues.js';
import type { ResolvedPipeline } from '../pipeline/resolve/resolved-pipeline.js';
import type { Resolver } from '../pipeline/resolve/resolver.js';
import type { Findings } from '../pipeline/resolve/review.js';
import { type ConfigSources, SourceMerger } from './source-merger.js';

export interface Validation extends Findings {
  /** Every pipeline with its patches, also those that only the file defines. */
  readonly declared: readonly DeclaredPipeline[];
  /** The pipelines that have no problem. */
  readonly resolved: readonly ResolvedPipeline[];
  /** Settings for pipelines that do not exist, or not yet. */
  readonly unmatched: readonly ConfigProblem[];
}

export interface ValidationTerms {
  resolve(pipelines: DeclaredPipeline[]): Resolver;
  /** Whether a call inside another uses that one's bulkhead slot. */
  readonly hasReentry: boolean;
  moreWarnings?(resolved: readonly ResolvedPipeline[]): ConfigProblem[];
}

/** Lays the sources over the pipelines in code, and checks the whole. Start-up and `check` both do this. */
export function validate(
  inCode: readonly DeclaredPipeline[],
  sources: ConfigSources,
  terms: ValidationTerms,
): Validation {
  const merger = new SourceMerger(inCode, sources);
  const { resolved, problems, warnings } = terms.resolve(merger.pipelines);
  // If a source could not be read, that is why a pipeline is unknown.
  const isUnread = [sources.file, sources.envVars].some(
    (source) => source?.problems.length && source.patches.length === 0,
  );
  const relevant = problems.filter((it) => !isUnread || factsAbout(it).missing === undefined);
  return {
    declared: merger.pipelines,
    resolved,
    problems: [...merger.problems, ...relevant.map(merger.locate)],
    unmatched: merger.unmatched,
    warnings: [
      ...merger.warnings,
      ...warnings,
      ...(terms.moreWarnings?.(resolved) ?? []),
      ...(terms.hasReentry ? [] : endlessQueues(resolved)),
    ].map(merger.locate),
  };
}

/** Those from a file in the order of its lines, after the others. */
export function inLineOrder<T extends ConfigProblem>(problems: readonly T[]): T[] {
  const lineOf = ({ source = '' }: T): number => Number(/:(\d+)$/.exec(source)?.[1] ?? 0);
  return problems.toSorted((a, b) => lineOf(a) - lineOf(b));
}
