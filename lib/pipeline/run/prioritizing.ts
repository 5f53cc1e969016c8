import type { Context, ResilienceContext } from '../../core/context.js';
import { promiseOf } from '../../core/outcome.js';
import { checkPriority, type Priority } from '../../core/priority.js';
import { joinPath } from '../../core/schema/check.js';
import type { StrategyInstance } from '../../core/strategy.js';
import { type Awaitable, withValue } from '../../core/util/values.js';

/** Gives a call's priority, or nothing to leave it as it is. */
export type PriorityBy<Args extends readonly unknown[] = readonly unknown[]> = (
  context: ResilienceContext<Args>,
) => Awaitable<Priority | null | undefined>;

/** A layer that gives a priority to each call that has none of its own. */
export function prioritizing(priorityBy: PriorityBy, pipeline = ''): StrategyInstance {
  const path = joinPath(pipeline, ['priorityBy']);
  return {
    execute(next, context: Context) {
      if (context.call.ownPriority) return next(context);
      const goOn = (given: unknown): Promise<unknown> => {
        context.call.ownPriority = checkPriority(given, path);
        return next(context);
      };
      return promiseOf(() => withValue(priorityBy(context), goOn), undefined);
    },
  };
}
