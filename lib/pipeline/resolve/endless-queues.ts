import type { ConfigProblem } from '../../core/errors.js';
import type { ResolvedPipeline, ResolvedStrategy } from './resolved-pipeline.js';

const MESSAGE =
  'This bulkhead can deadlock if its calls call each other, because its queue has no time limit. ' +
  'Set queueTimeout, put a timeout around the bulkhead, or set propagation: true.';

/** For an application whose calls do not lend their slots: one warning for each queue that can deadlock. */
export function endlessQueues(pipelines: readonly ResolvedPipeline[]): ConfigProblem[] {
  // Owners come before their users, so a queue is reported where it is best mended.
  const found = new Map<string, ConfigProblem>();
  for (const { strategies, declared } of pipelines) {
    const timeout = strategies.findIndex(endsCalls);
    for (const { traits, owner, id, kind } of timeout < 0
      ? strategies
      : strategies.slice(0, timeout)) {
      if (!traits.waitsWithoutLimit) continue;
      const queue = JSON.stringify([owner.name, id]);
      if (!found.has(queue))
        found.set(queue, { path: `${declared.path}.${kind}`, message: MESSAGE });
    }
  }
  return [...found.values()];
}

export function endsCalls({ traits, options }: ResolvedStrategy): boolean {
  return traits.setsDeadlines === true && (options as { timeout?: unknown }).timeout !== Infinity;
}
