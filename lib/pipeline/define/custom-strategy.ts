import { configError } from '../../core/errors.js';
import { promiseOf } from '../../core/outcome.js';
import type { Strategy } from '../../core/strategy.js';
import type { CheckedStrategy } from '../../core/strategy-type.js';
import { show } from '../../core/util/show.js';
import { isStrategyKind, typeOf } from './strategy-types.js';

export function isStrategy(value: unknown): value is Strategy {
  const strategy = value as Partial<Strategy> | null | undefined;
  return typeof strategy?.kind === 'string' && typeof strategy.create === 'function';
}

/**
 * Fills in the defaults of a user's strategy, and turns what its `execute` throws into a rejection.
 */
export function checkCustomStrategy(strategy: Strategy): CheckedStrategy {
  const { kind, name = kind, options = {}, partitioned = false, repeats } = strategy;
  // A custom strategy with a built-in kind, such as `retry`, gets that type's traits, so failover
  // and the testing module treat it alike. It gets no traits from settings: its options are its
  // own.
  const namesake = isStrategyKind(kind) ? typeOf(kind) : undefined;
  return {
    id: kind,
    kind,
    name,
    options,
    type: undefined,
    traits: {
      ...namesake?.traits,
      partitioned,
      ...(repeats === true && { repeats, startsAttempts: true, waits: true }),
    },
    review: {},
    create(host, previous) {
      previous?.dispose?.();
      const executor = strategy.create(host);
      let isDisposed = false;
      if (typeof executor?.execute !== 'function') {
        throw configError(name, `create must return { execute }, found ${show(executor)}`);
      }
      return {
        execute: (next, context) => promiseOf((it) => executor.execute(next, it), context),
        retention: () =>
          typeof executor.retention === 'function' ? executor.retention() : 'recent',
        dispose() {
          if (!isDisposed) void host.notify(() => executor.dispose?.(), undefined);
          isDisposed = true;
        },
      };
    },
  };
}
