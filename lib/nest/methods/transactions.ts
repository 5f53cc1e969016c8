import { types } from 'node:util';
import type { ModulesContainer } from '@nestjs/core';
import type { CheckedStrategy } from '../../core/strategy-type.js';
import { providersOfClass } from '../discovery.js';
import type { BoundMethod } from './bound-method.js';
import type { Method } from './method-spec.js';
import { levelsOf } from './segments.js';

/** A timeout outside a transaction does not end it, so each attempt that timed out can still commit. */
export function transactionWarning(
  method: BoundMethod,
  strategies: readonly CheckedStrategy[],
  modules: ModulesContainer,
): string | undefined {
  const { spec } = method;
  const repeater = strategies.findIndex(({ traits }) => traits.repeats);
  const timeout = strategies.findIndex(({ traits }, i) => traits.setsDeadlines && i > repeater);
  if (repeater < 0 || timeout < 0 || method.isSafeToRepeat) return undefined;
  const insideTimeout = spec.wrapped.slice(0, levelsOf(spec, strategies)[timeout]! + 1);
  if (!insideTimeout.some((wrapper) => isTransactional(wrapper, modules))) return undefined;
  return (
    `its ${strategies[repeater]!.kind} and its timeout are both outside @Transactional, so an attempt that times out can still commit, and so can each of the next. ` +
    'Write them in the order @Retry(…) @Transactional() @Timeout(…), so that the timeout rolls its attempt back; a file or a control can then change that timeout. ' +
    'If committing twice does no harm, add @SafeToRepeat()'
  );
}

/** Neither library marks its wrapper, so each is known by its shape. */
function isTransactional(wrapper: Method, modules: ModulesContainer): boolean {
  // That of nestjs-cls is a proxy, and works only in an application with a `TransactionHost`.
  if (types.isProxy(wrapper)) return providersOfClass(modules, 'TransactionHost').length > 0;
  // That of typeorm-transactional names this function in an error's text, which survives minifying.
  return Function.prototype.toString.call(wrapper).includes('initializeTransactionalContext()');
}
