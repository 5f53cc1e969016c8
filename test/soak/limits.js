// Limits as the dependency sees them: each `enter`s an attempt, and may want to see it `leave`.
import { fail } from './ledger.js';

export function concurrency(limit) {
  const running = new Map();
  return {
    enter({ lane, partition }) {
      const now = (running.get(partition) ?? 0) + 1;
      running.set(partition, now);
      if (now > limit) fail('a bulkhead let too many in', `${now} of ${limit} in ${lane.name}`);
    },
    leave({ partition }) {
      const now = running.get(partition) - 1;
      if (now) running.set(partition, now);
      else running.delete(partition);
    },
  };
}

/**
 * A permit is taken between a call's start and its work's. So `limit + 1` calls span a window from
 * the first of the former to the last of the latter, however the process was paused.
 */
export function rate(limit, window) {
  const starts = new Float64Array(limit + 1).fill(-Infinity);
  let admitted = 0;
  return {
    enter({ lane, startedAt }) {
      starts[admitted++ % starts.length] = startedAt;
      // Clocks may round to a millisecond.
      const since = performance.now() - window + 1;
      if (starts[admitted % starts.length] > since && starts.every((start) => start > since))
        fail('a rate limiter let too many in', `over ${limit} in ${window} ms in ${lane.name}`);
    },
  };
}
