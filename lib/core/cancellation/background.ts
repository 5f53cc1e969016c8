import { Context } from '../context.js';
import { detach } from '../propagation/ambient.js';
import { Nesting } from '../propagation/nesting.js';
import type { StrategyContext } from '../strategy-context.js';

/**
 * Goes on from this point as a call of its own, which no caller waits for or can abort. It keeps the
 * partition and the async context, and a shutdown drains it as it does any call.
 * @param work Must not reject.
 */
export function inBackground(
  from: StrategyContext,
  work: (context: StrategyContext) => Promise<void>,
): void {
  const { call: original, partitions } = from as Context;
  const { services } = original.pipeline.host;
  const { lifetime } = services;
  detach(() => {
    const call = original.copy();
    call.nesting = Nesting.of(services);
    call.generation = lifetime.admit();
    lifetime.running++;
    const context = new Context(call, undefined, 0, partitions, undefined);
    void work(context).finally(() => lifetime.callEnded());
  });
}
