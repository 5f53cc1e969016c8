import type { Engine } from '../../pipeline/run/engine.js';
import type { Traffic } from '../inspect.js';
import type { PipelineTally } from './pipeline-tally.js';

const STUCK_AFTER = 10_000;
const SATURATED_AFTER = 1000;

const IDLE: Traffic = {
  inFlight: 0,
  queued: 0,
  oldest: undefined,
  longestWait: undefined,
  trouble: undefined,
};

/** Reads a pipeline's running and queued calls, and says whether they show trouble. */
export function trafficOf(
  engine: Engine | undefined,
  tally: PipelineTally | undefined,
  stuckAfter: number | undefined,
): Traffic {
  if (!engine || !tally?.running.first) return IDLE;
  const now = engine.services.clock.now();
  const inFlight = tally.running.size;
  const oldest = now - tally.running.first.startedAt;
  let [queued, longestWait] = [0, 0];
  for (const strategy of engine.strategies) {
    if (!strategy.instance.usage) continue;
    const instances = [strategy.instance, ...strategy.owner.partitions.instancesOf(strategy)];
    for (const { usage, waitingSince = now } of instances) {
      queued += usage?.queued ?? 0;
      longestWait = Math.max(longestWait, now - waitingSince);
    }
  }
  const patience = stuckAfter ?? Math.max(STUCK_AFTER, 2 * tally.slowestSuccessAt(now));
  // Calls that only wait for a rate limit's next permit are not stuck.
  const isStuck = queued < inFlight && Math.min(oldest, now - tally.lastSuccessAt) >= patience;
  return {
    inFlight,
    queued,
    oldest,
    longestWait: queued > 0 ? longestWait : undefined,
    trouble: isStuck ? 'stuck' : longestWait >= SATURATED_AFTER ? 'saturated' : undefined,
  };
}
