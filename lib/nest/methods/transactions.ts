import { types } from 'node:util';
import type { ModulesContainer } from '@nestjs/core';
import type { CheckedStrategy } from '../../core/strategy-type.js';
import { providersOfClass } from '../discovery.js';
import type { BoundMethod } from './bound-method.js';
import type { Method } from './method-spec.js';
import { levelsOf } from './segments.js';

const UNLESS_SAFE = 'If committing twice does no harm, add @SafeToRepeat()';

/** A transaction goes on when a strategy outside it gives an attempt up, so several can commit. */
export function transactionWarning(
  method: BoundMethod,
  strategies: readonly CheckedStrategy[],
  modules: ModulesContainer,
): string | undefined {
  const { spec } = method;
  const repeater = strategies.findIndex(({ traits }) => traits.repeats);
  if (repeater < 0 || method.isSafeToRepeat) return undefined;
  const levels = levelsOf(spec, strategies);
  const outside = strategies.filter((_, index) =>
    spec.wrapped
      .slice(0, levels[index]! + 1)
      .some((it) => index >= repeater && isTransactional(it, modules)),
  );
  const hedge = outside.find(({ traits }) => traits.overlapsAttempts);
  if (hedge) {
    return `its ${hedge.kind} is outside @Transactional, so its attempts run side by side, and each can commit. Use a retry in its place. ${UNLESS_SAFE}`;
  }
  if (!outside.some(({ traits }) => traits.setsDeadlines)) return undefined;
  return (
    `its ${strategies[repeater]!.kind} and its timeout are both outside @Transactional, so an attempt that times out can still commit, and so can each later attempt. ` +
    'Write them in the order @Retry(…) @Transactional() @Timeout(…), so that the timeout rolls its attempt back. You can still change that timeout in a configuration file or with ResilienceControl. ' +
    `Also take @Signal() and call signal.throwIfAborted() before each write, because a write that comes after the rollback is committed outside the transaction. ${UNLESS_SAFE}`
  );
}

export function earlyEvictionWarning(
  { spec, handler }: BoundMethod,
  modules: ModulesContainer,
): string | undefined {
  const lowest = spec.uses.find(({ kind }) => kind === 'eviction');
  const above = lowest ? [...spec.wrapped.slice(lowest.level + 1), handler as Method] : [];
  if (!above.some((it) => it !== spec.wrapper && isTransactional(it, modules))) return undefined;
  return 'its @Evicts is inside @Transactional, so a read can cache the old record before the commit; write @Evicts above it';
}

/** Neither library marks its wrapper, so each is known by its shape. */
function isTransactional(wrapper: Method, modules: ModulesContainer): boolean {
  // That of nestjs-cls is a proxy, and works only in an application with a `TransactionHost`.
  if (types.isProxy(wrapper)) return providersOfClass(modules, 'TransactionHost').length > 0;
  // That of typeorm-transactional names this function in an error's text, which survives minifying.
  return Function.prototype.toString.call(wrapper).includes('initializeTransactionalContext()');
}
