import type { ModulesContainer } from '@nestjs/core';
import type { ConfigProblem } from '../../core/errors.js';
import type { CheckedStrategy } from '../../core/strategy-type.js';
import type { ResolvedStrategy } from '../../pipeline/resolve/resolved-pipeline.js';
import { replyWarnings } from '../handlers/reply-warnings.js';
import type { BoundMethod } from './bound-method.js';
import { absentProviderWarnings } from './eviction-checks.js';
import { causedBy } from './method-checks.js';
import { earlyEvictionWarning, transactionWarning } from './transactions.js';

/** What is allowed on a method, but is unlikely to do what was meant. */
export function warnings(
  method: BoundMethod,
  strategies: readonly ResolvedStrategy[],
  modules: ModulesContainer,
): ConfigProblem[] {
  const about = (
    concerns: (it: CheckedStrategy['traits']) => unknown,
    ...messages: (string | undefined)[]
  ) =>
    messages.flatMap((message) =>
      message
        ? causedBy(
            strategies.filter(({ traits }) => concerns(traits)),
            method,
            message,
          )
        : [],
    );
  return [
    ...about((it) => it.reusesResults ?? it.givesValue, ...replyWarnings(method, strategies)),
    ...about((it) => it.repeats, mutationWarning(method, strategies)),
    ...about(
      (it) => it.repeats ?? it.setsDeadlines,
      transactionWarning(method, strategies, modules),
    ),
    ...about(
      () => false,
      scheduleWarning(method),
      earlyEvictionWarning(method, modules),
      ...absentProviderWarnings(method),
    ),
  ];
}

function mutationWarning(
  method: BoundMethod,
  strategies: readonly CheckedStrategy[],
): string | undefined {
  const repeater = strategies.find(({ traits }) => traits.repeats);
  if (!repeater || method.resolves !== 'Mutation' || method.isSafeToRepeat) return undefined;
  return `its ${repeater.kind} can run this mutation more than once; add @SafeToRepeat() if that is safe, or else move the ${repeater.kind} to an inner call that is safe to repeat`;
}

function scheduleWarning({ handler }: BoundMethod): string | undefined {
  if (typeof handler !== 'function' || !Reflect.getMetadata('SCHEDULE_TIMEOUT_OPTIONS', handler))
    return undefined;
  return "has @Timeout from @nestjs/schedule, which runs the method once after start-up; to limit its time, import Timeout from 'nestjs-resilience-pipelines'";
}
