import type { CheckedStrategy } from '../../core/strategy-type.js';
import { STANDARD_ORDER, type StrategyKind } from '../../pipeline/define/strategy-types.js';
import type { Engine } from '../../pipeline/run/engine.js';
import type { MethodSpec } from './method-spec.js';

/**
 * Splits a method's pipeline where somebody else's wrapper, such as a transaction, is written between
 * our decorators. Gives one engine for each of our wrappers, innermost first. They hold no state: they
 * run the strategies of the method's one pipeline, which keeps its name, tuning and controls.
 */
export function enginesFor(spec: MethodSpec, engine: Engine): Engine[] {
  const top = spec.wrapped.length - 1;
  if (top === 0) return [engine];
  const { strategies } = engine;
  const levels = levelsOf(spec, strategies);
  return spec.wrapped.map((_, level) => {
    const links = strategies.filter((_, index) => levels[index] === level);
    return engine.subset(links, level < top, level > 0);
  });
}

/** The wrapper in which each strategy runs, for strategies that are listed outermost first. */
export function levelsOf(
  { uses, wrapped }: MethodSpec,
  strategies: readonly CheckedStrategy[],
): number[] {
  const written = strategies.map(({ kind }, index) => {
    // A single decorator's strategy comes before any of its kind in a builder.
    const isFirst = strategies.findIndex((it) => it.kind === kind) === index;
    const single = isFirst ? uses.find((use) => use.kind === kind) : undefined;
    return (single ?? uses.find((use) => use.kind === 'pipeline'))?.level;
  });
  let around = wrapped.length - 1;
  return written.map((level, index) => {
    // One that a file or a control has added goes as far out as it can, since a retry inside a
    // transaction would write twice. A written one moves out only if the standard order demands it.
    if (level === undefined) return around;
    const inner = written.slice(index).map((it) => it ?? 0);
    const outermost = Math.max(...inner, ...removedInside(strategies[index] as CheckedStrategy));
    return (around = Math.min(around, outermost));
  });

  /** The levels of written strategies that have been switched off. That must not move any other. */
  function removedInside({ kind }: CheckedStrategy): number[] {
    const later: string[] = STANDARD_ORDER.slice(STANDARD_ORDER.indexOf(kind as StrategyKind) + 1);
    return uses
      .filter((use) => later.includes(use.kind) && !strategies.some((it) => it.kind === use.kind))
      .map(({ level }) => level);
  }
}
