import type { Engine } from '../../pipeline/run/engine.js';
import type { Traffic } from '../inspect.js';
import type { PipelineTally } from './pipeline-tally.js';

const STUCK_AFTER = 10_000;
/** So many overdue calls are trouble whatever the others do. Fewer may be one slow report. */
const FEWEST_STUCK = 3;
const SATURATED_AFTER = 1000;

/** Denials are judged over at least these seconds, and further back until there are so many calls. */
const DENIAL_SAMPLE = { seconds: 10, calls: 10 };
const FEWEST_DENIED = 3;
const DENIED_RATIO = 0.9;

const IDLE: Traffic = {
  inFlight: 0,
  queued: 0,
  oldest: undefined,
  longestWait: undefined,
  overdue: undefined,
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
  const patience = stuckAfter ?? Math.max(STUCK_AFTER, 2 * tally.usualSlowest.at(now));
  const overdue = runningSince(tally, now - patience);
  const isStuck = overdue >= (now - tally.lastSuccessAt >= patience ? 1 : FEWEST_STUCK);
  return {
    inFlight: tally.running.size,
    queued,
    oldest,
    longestWait: queued > 0 ? longestWait : undefined,
    overdue: overdue || undefined,
    trouble: isStuck ? 'stuck' : longestWait >= SATURATED_AFTER ? 'saturated' : undefined,
  };
}

/** How many calls have been at work since then. Time in a queue is not the dependency's doing. */
function runningSince({ running }: PipelineTally, time: number): number {
  let count = 0;
  for (let call = running.first; call && call.startedAt <= time; call = call.next) {
    const { waiting = 0, waited = 0 } = call.stays ?? {};
    if (waiting === 0 && call.startedAt + waited <= time) count++;
  }
  return count;
}

/** Whether nearly all of a pipeline's latest calls have got a 401 or a 403, as with an expired key. */
export function isDenied(tally: PipelineTally | undefined, now: number): boolean {
  let [calls, denied] = [0, 0];
  for (const second of tally?.secondsBetween(-Infinity, now / 1000).toReversed() ?? []) {
    const isRecent = second.second > now / 1000 - DENIAL_SAMPLE.seconds;
    if (!isRecent && calls >= DENIAL_SAMPLE.calls) break;
    calls += second.calls - second.aborted;
    denied += second.denied;
  }
  return denied >= FEWEST_DENIED && denied >= calls * DENIED_RATIO;
}
