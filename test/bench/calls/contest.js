import { pinAll, withWorkers } from '../support/processes.js';
import { alternate } from '../support/statistics.js';

const WORKER = new URL('./worker.js', import.meta.url);

export const THREE = ['retry', 'breaker', 'timeout'];

/** Contenders. Strategies are listed outermost first. */
export const method = (strategies) => ({ library: 'ours', strategies, decorated: true });
export const execute = (strategies) => ({ library: 'ours', strategies });
export const cockatiel = (strategies) => ({ library: 'cockatiel', strategies });
export const opossum = (strategies) => ({ library: 'opossum', strategies });
export const floor = { library: 'floor', strategies: THREE };
export const bare = { library: 'bare', strategies: [] };

/** Gives each contender's figures, round by round, once it has proved that it did the work. */
export function contest(contenders, { work, rounds, warmUp, measure }) {
  const options = contenders.map((contender) => ({ ...contender, work }));
  return withWorkers(WORKER, options, async (workers) => {
    if (warmUp) for (const worker of workers) await warmUp(worker);
    pinAll(workers);
    const turns = workers.map((worker, index) => () => measure(worker, contenders[index]));
    const results = await alternate(turns, rounds, (turn) => turn());
    await Promise.all(workers.map((worker) => worker.call('verify')));
    return results;
  });
}
