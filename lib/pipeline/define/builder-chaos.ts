import type { ConfigProblem } from '../../core/errors.js';
import { check } from '../../core/schema/check.js';
import { merge } from '../../core/schema/merge.js';
import { checkedStrategy } from '../../core/strategy-type.js';
import { isPlainObject } from '../../core/util/values.js';
import { type CheckedPipeline, same } from './checked-pipeline.js';
import type { DeclaredPipeline } from './declared-pipeline.js';
import { typeOf } from './strategy-types.js';

/** Chaos is the one patch that a builder can take: its place is always known. */
export function isChaosPatch(patch: unknown): patch is { chaos?: unknown } {
  return isPlainObject(patch) && Object.keys(patch).every((key) => key === 'chaos');
}

/**
 * Lays a pipeline's patches over the chaos that its builder adds or, if it adds none, puts their
 * chaos innermost.
 */
export function withPatchedChaos(
  built: CheckedPipeline,
  { patches: all = [], path }: DeclaredPipeline,
  problems: ConfigProblem[],
  previous: CheckedPipeline | undefined,
): CheckedPipeline {
  const patches = all.filter(isChaosPatch).map(({ chaos }) => chaos);
  if (patches.length === 0) return built;
  if (previous?.patched?.built === built && same(previous.patched.patches, patches)) {
    return previous;
  }
  const type = typeOf('chaos');
  const patched = (id: string, given: unknown): CheckedPipeline['parts'] => {
    const options = patches.reduce((base, patch) => merge(type.schema, base, patch), given);
    const settings = check(type.schema, options, `${path}.chaos`, problems);
    return settings ? [{ ...checkedStrategy(type, settings), id }] : [];
  };
  const own = built.chaosOptions;
  const parts = own?.size
    ? built.parts.flatMap((part) =>
        'id' in part && own.has(part.id) ? patched(part.id, own.get(part.id)) : part,
      )
    : [...built.parts, ...patched('chaos', undefined)];
  return { ...built, parts, patched: { built, patches } };
}
