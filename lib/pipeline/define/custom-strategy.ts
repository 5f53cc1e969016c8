import type { Context } from '../../core/context.js';
import { configError } from '../../core/errors.js';
import { promiseOf } from '../../core/outcome.js';
import type { CheckedStrategy, Next, Strategy } from '../../core/strategy.js';
import { show } from '../../core/util/show.js';

export function isStrategy(value: unknown): value is Strategy {
  const strategy = value as Partial<Strategy> | null | undefined;
  return typeof strategy?.kind === 'string' && typeof strategy.create === 'function';
}

/** Fills in a user's strategy's defaults, and holds it to "rejects, but never throws". */
export function adopt(strategy: Strategy): CheckedStrategy {
  const { kind, name = kind, options = {}, partitioned = false } = strategy;
  return {
    kind,
    name,
    options,
    partitioned,
    create(host) {
      const executor = strategy.create(host);
      if (typeof executor?.execute !== 'function') {
        throw configError(name, `create must return { execute }, found ${show(executor)}`);
      }
      return {
        execute: (next, context) =>
          promiseOf((it: Context) => executor.execute(next as Next, it), context),
      };
    },
  };
}
