import { figure, ratios, withSpread } from '../support/statistics.js';
import { printTable, verdict } from '../support/report.js';
import { bare, cockatiel, contest, execute, method, opossum, THREE } from './contest.js';

const [FEW, MANY] = [10_000, 100_000];

/** Work that grew with the crowd would show as 10. The collector alone accounts for some growth. */
const FLAT = { atMost: 1.5 };

async function heap({ quick }) {
  const lines = [
    ['Ours, decorated method', method(THREE)],
    ['opossum (no retry)', opossum(['breaker', 'timeout']), 1.2],
    ['cockatiel', cockatiel(THREE)],
    ['The work alone', bare],
  ];
  const results = await contest(
    lines.map(([, contender]) => contender),
    { work: 'waits', rounds: quick ? 2 : 5, measure: (worker) => worker.call('heap', FEW) },
  );
  printTable(
    `Heap with ${figure(FEW)} calls in flight: retry, breaker and timeout, the work included`,
    ['Contender', 'Bytes a call', 'First ÷ this', 'Target', 'Result'],
    lines.map(([name, , atMost], index) => [
      name,
      withSpread(results[index]),
      index === 0 ? '1' : withSpread(ratios(results[0], results[index])),
      ...verdict(ratios(results[0], results[index]), { atMost }),
    ]),
  );
}

async function scale({ quick }) {
  const lines = [
    ['In flight', method(THREE), FLAT],
    ['Queued in a bulkhead', method([...THREE, 'bulkhead']), FLAT],
    ['The work alone, in flight', bare],
  ];
  // Both sizes make as many calls in a round, so that each pays for its own garbage.
  const results = await contest(
    lines.flatMap(([, contender]) => [FEW, MANY].map((size) => ({ ...contender, size }))),
    {
      work: 'waits',
      rounds: quick ? 2 : 7,
      measure: (worker, { size }) => worker.call('crowdCost', { size, calls: MANY }),
    },
  );
  printTable(
    'Many calls at once: a decorated method with retry, breaker and timeout',
    ['Calls', ...[FEW, MANY].map((n) => `ns a call at ${figure(n)}`), 'Ratio', 'Target', 'Result'],
    lines.map(([name, , target], index) => {
      const [few, many] = results.slice(2 * index);
      const times = ratios(many, few);
      return [name, ...[few, many, times].map(withSpread), ...verdict(times, target)];
    }),
  );
}

async function queued({ quick }) {
  const lines = [
    ['Ours, `execute`', execute(['bulkhead'])],
    ['cockatiel', cockatiel(['bulkhead']), 1],
  ];
  const results = await contest(
    lines.map(([, contender]) => contender),
    {
      work: 'waits',
      rounds: quick ? 7 : 21,
      measure: (worker) => worker.call('crowdCost', { size: 1000, calls: 30_000 }),
    },
  );
  printTable(
    `A call that waits in a bulkhead's queue: ${figure(1000)} at once, for 10 slots`,
    ['Contender', 'ns a call', 'First ÷ this', 'Target', 'Result'],
    lines.map(([name, , atMost], index) => [
      name,
      withSpread(results[index]),
      index === 0 ? '1' : withSpread(ratios(results[0], results[index])),
      ...verdict(ratios(results[0], results[index]), { atMost }),
    ]),
  );
}

export const crowdRows = { heap, queued, scale };
