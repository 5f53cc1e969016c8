import type { ConfigProblem } from '../../core/errors.js';
import type { Release } from '../../core/results/release-policy.js';
import { check } from '../../core/schema/check.js';
import { type CheckedStrategy, checkedStrategy } from '../../core/strategy-type.js';
import { isPlainObject } from '../../core/util/values.js';
import type { Engine } from '../run/engine.js';
import type { Partitioning } from '../run/partitions.js';
import type { PriorityBy } from '../run/prioritizing.js';
import { definitionSchema } from './definition.js';
import { STANDARD_ORDER, typeOf } from './strategy-types.js';

/** The options of a pipeline as a whole, beside its strategies. */
export interface PipelineSettings extends Partitioning {
  readonly priorityBy?: PriorityBy | undefined;
  readonly release?: Release | undefined;
}

export function pipelineSettingsOf({
  partitionBy,
  maxPartitions,
  priorityBy,
  release,
}: PipelineSettings): PipelineSettings {
  return { partitionBy, maxPartitions, priorityBy, release };
}

/** A definition whose options are valid. The pipelines that it names have not been looked up. */
export interface CheckedPipeline extends PipelineSettings {
  /** The builder function, or the merged options, that it was made from. */
  readonly source: unknown;
  /** Outermost first: its own strategies, and what `addPipeline` was given. */
  readonly parts: readonly (
    CheckedStrategy | { readonly include: string | Engine; readonly path: string }
  )[];
  /** What a builder's `addChaos` calls were given, by the strategy's id. */
  readonly chaosOptions?: ReadonlyMap<string, unknown>;
  /** For a builder with patched chaos: what the builder made, and what was laid over it. */
  readonly patched?: { readonly built: CheckedPipeline; readonly patches: readonly unknown[] };
}

/**
 * Checks an object definition. A strategy whose options are as in `previous` is reused, so that a
 * reload leaves it alone.
 */
export function checkOptionsObject(
  options: Record<string, unknown>,
  path: string,
  problems: ConfigProblem[],
  previous?: CheckedPipeline,
): CheckedPipeline | undefined {
  if (previous && same(previous.source, options)) return previous;
  const settings = check(definitionSchema, options, path, problems);
  if (!settings) return undefined;

  const before = isPlainObject(previous?.source) ? previous.source : {};
  const parts = STANDARD_ORDER.flatMap((kind) => {
    const own = settings[kind];
    if (!own) return [];
    const kept = previous?.parts.find((part) => 'id' in part && part.id === kind);
    return kept && same(before[kind], options[kind]) ? kept : checkedStrategy(typeOf(kind), own);
  });
  return { source: options, parts, ...pipelineSettingsOf(settings) };
}

/** Compares literals by content, and by identity all else and users' values below `depth`. */
export function same(a: unknown, b: unknown, depth = 8): boolean {
  if (Object.is(a, b)) return true;
  const comparable = Array.isArray(a) ? Array.isArray(b) : isPlainObject(a) && isPlainObject(b);
  if (!comparable || depth === 0) return false;
  const [left, right] = [a, b] as [Record<string, unknown>, Record<string, unknown>];
  const keys = Object.keys(left);
  return (
    keys.length === Object.keys(right).length &&
    keys.every((key) => key in right && same(left[key], right[key], depth - 1))
  );
}
