import type { ModulesContainer } from '@nestjs/core';
import type { ConfigProblem } from '../../core/errors.js';
import type { CheckedStrategy } from '../../core/strategy-type.js';
import { replyWarnings } from '../handlers/reply-warnings.js';
import type { BoundMethod } from './bound-method.js';
import { transactionWarning } from './transactions.js';

/** What is allowed on a method, but is unlikely to do what was meant. */
export function warnings(
  method: BoundMethod,
  strategies: readonly CheckedStrategy[],
  modules: ModulesContainer,
): ConfigProblem[] {
  return [
    ...replyWarnings(method, strategies),
    mutationWarning(method, strategies),
    transactionWarning(method, strategies, modules),
    scheduleWarning(method),
  ].flatMap((message) => (message ? { path: method.name, message } : []));
}

function mutationWarning(
  method: BoundMethod,
  strategies: readonly CheckedStrategy[],
): string | undefined {
  const repeater = strategies.find(({ traits }) => traits.repeats);
  if (!repeater || method.resolves !== 'Mutation' || method.isSafeToRepeat) return undefined;
  return `its ${repeater.kind} can run this mutation more than once; add @SafeToRepeat() if that is safe, or else move it to the call that may be repeated`;
}

function scheduleWarning({ handler }: BoundMethod): string | undefined {
  if (typeof handler !== 'function' || !Reflect.getMetadata('SCHEDULE_TIMEOUT_OPTIONS', handler))
    return undefined;
  return "has @Timeout from @nestjs/schedule, which runs the method once after start-up; to limit its time, import Timeout from 'nestjs-resilience-pipelines'";
}
