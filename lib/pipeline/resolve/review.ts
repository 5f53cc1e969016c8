import type { ConfigProblem } from '../../core/errors.js';
import { NEEDS_KEY } from '../../core/results/call-keys.js';
import { joinPath } from '../../core/schema/check.js';
import { withFacts } from '../../core/schema/problem-facts.js';
import type { CheckedStrategy, Finding } from '../../core/strategy-type.js';
import type { Engine } from '../run/engine.js';
import type { ResolvedStrategy } from './resolved-pipeline.js';

export interface Findings {
  readonly problems: ConfigProblem[];
  /** Settings that are legal, but cannot do what they seem meant to. */
  readonly warnings: ConfigProblem[];
}

const NEEDS_STORE =
  'needs a store, or each replica would keep state of its own; define the pipeline in a ' +
  'ResilienceModule with store: new RedisStore(client), or new MemoryStore() in development';

/** Finds what is wrong in a list of strategies whose options are each valid. */
export function review(
  engine: Engine,
  strategies: readonly ResolvedStrategy[],
  path: string,
): Findings {
  const findings: Findings = { problems: [], warnings: [] };
  /** @param others The strategies beside which it was found. */
  const note = (
    strategy: ResolvedStrategy,
    found: Iterable<Finding> = [],
    ...others: ResolvedStrategy[]
  ): void => {
    const { kind } = strategy;
    for (const { option, message, stopsStartUp } of found) {
      const list = stopsStartUp ? findings.problems : findings.warnings;
      const problem = { path: joinPath(path, option ? [kind, option] : [kind]), message };
      list.push(withFacts(problem, { causes: [strategy, ...others].map(pathOf) }));
    }
  };

  const hasTimeout = strategies.some(({ traits }) => traits.setsDeadlines);
  for (const [index, outer] of strategies.entries()) {
    const { sharedBy, callLimit } = outer.traits;
    if (outer.owner === engine) {
      if (sharedBy && !engine.services.store) {
        note(outer, [{ option: sharedBy, message: NEEDS_STORE, stopsStartUp: true }]);
      }
      note(
        outer,
        outer.review.alone?.({ pipeline: engine.name, services: engine.services, hasTimeout }),
      );
    }

    if (!callLimit && !outer.review.aroundTimeout) continue;
    const inside = comparableWith(outer, strategies.slice(index + 1), engine);
    if (callLimit) {
      for (const inner of inside) note(inner, inner.review.insideTotalTimeout?.(callLimit), outer);
    }
    const timeout = inside.find(({ traits }) => traits.attemptLimit);
    const limit = timeout?.traits.attemptLimit;
    if (limit) note(outer, outer.review.aroundTimeout?.(limit), timeout);
  }
  return findings;
}

/** Where a file would set it. */
export function pathOf({ owner, kind }: ResolvedStrategy): string {
  return `pipelines.${owner.name}.${kind}`;
}

/** The nearest strategy of each kind inside `outer` that this pipeline should check against it. */
function comparableWith(
  outer: ResolvedStrategy,
  inside: ResolvedStrategy[],
  engine: Engine,
): ResolvedStrategy[] {
  return (
    inside
      // If both belong to one other pipeline, that pipeline has reported the pair already.
      .filter(({ owner }) => owner === engine || owner !== outer.owner)
      // What a builder added is left out: there, the user chose the order on purpose.
      .filter(({ id, kind }) => id === kind)
      // A timeout that is endless, or decided call by call, has no figure to compare.
      .filter(({ traits }) => !traits.setsDeadlines || traits.attemptLimit)
      .filter(({ kind }, index, all) => all.findIndex((it) => it.kind === kind) === index)
  );
}

/** The problems of a pipeline whose calls will have no default key. */
export function missingKeys(strategies: readonly CheckedStrategy[], path: string): ConfigProblem[] {
  const kinds = new Set(strategies.filter(({ traits }) => traits.needsKey).map(({ kind }) => kind));
  return [...kinds].map((kind) => ({ path: joinPath(path, [kind, 'key']), message: NEEDS_KEY }));
}
