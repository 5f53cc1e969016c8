import { setTimeout as sleep } from 'node:timers/promises';
import { pinAll, startWorker, withWorkers } from '../support/processes.js';
import { describeMachine, printTable } from '../support/report.js';
import { alternate, figure, median, ratios, withSpread } from '../support/statistics.js';
import { startServer } from './server.js';

const OURS = new URL('./ours.js', import.meta.url);
const THEIRS = new URL('./rate-limiter-flexible.js', import.meta.url);
const ALGORITHMS = ['fixed-window', 'sliding-window', 'token-bucket'];
/** Out of reach, so that every permit is granted. */
const permitLimit = 10_000_000;

const server = await startServer();
const { port } = server;
const shared = (prefix, definition, count) => ({ port, prefix, definition, count });
const perSecond = (rounds) => rounds.map(({ calls, seconds }) => calls / seconds);
const column = (rounds, name) => rounds.map((round) => round[name]);

/** Rows of the last table, which every part adds to. */
const costs = [];
function noteCost(kind, rounds, perUnit) {
  const spread = (name) => withSpread(column(rounds, name));
  costs.push([kind, figure(median(rounds.map(perUnit))), spread('scriptTime'), spread('cpu')]);
}
const perCall = ({ scripts, calls }) => scripts / calls;

async function breakerCost() {
  const contenders = [
    { definition: { circuitBreaker: {} } },
    shared('cost', { circuitBreaker: { shared: true } }),
  ];
  const results = await withWorkers(OURS, contenders, (workers) => {
    pinAll(workers);
    return alternate(workers, 25, (worker) => worker.call('load', { ms: 80, batch: 1000 }));
  });
  const [local, pooled] = results.map((rounds) => perSecond(rounds).map((rate) => 1e9 / rate));
  printTable(
    'A call through a closed circuit (target: at most 1.5 times)',
    ['Breaker', 'ns a call', 'Times local'],
    [
      ['Local', withSpread(local), '1'],
      ['Shared', withSpread(pooled), withSpread(ratios(pooled, local))],
    ],
  );
}

async function limiterThroughput() {
  const names = ['rate-limiter-flexible', ...ALGORITHMS];
  const workers = await Promise.all([
    startWorker(THEIRS, { port, permitLimit }),
    ...ALGORITHMS.map((algorithm) => {
      const rateLimiter = { algorithm, permitLimit, window: '1s', shared: true };
      return startWorker(OURS, shared(algorithm, { rateLimiter }));
    }),
  ]);
  // At one round trip a call, a single round is too few calls for the compiler to settle.
  for (const worker of workers) await worker.call('load', { ms: 1000 });
  const rows = [];
  for (const inFlight of [1, 100]) {
    const results = await alternate(workers, 7, (worker) =>
      server.metered(() => worker.call('load', { ms: 200, inFlight })),
    );
    const rates = results.map(perSecond);
    names.forEach((name, index) => {
      const times = index === 0 ? '1' : withSpread(ratios(rates[index], rates[0]));
      rows.push([name, String(inFlight), withSpread(rates[index]), times]);
      noteCost(`${name}, ${inFlight} in flight: a call`, results[index], perCall);
    });
  }
  await Promise.all(workers.map((worker) => worker.stop()));
  printTable(
    'Permits granted to one process (target: at least level)',
    ['Limiter', 'In flight', 'Permits a second', 'Times theirs'],
    rows,
  );
}

async function timeToOpen() {
  const [replicas, failures, rounds] = [5, 4, 15];
  // No replica sees enough failures by itself, and the fleet needs every one of them.
  const circuitBreaker = { shared: true, minimumThroughput: replicas * failures };
  const fleet = Array(replicas).fill(shared('spread', { circuitBreaker }, rounds));
  const times = [];
  await withWorkers(OURS, fleet, async (workers) => {
    for (let index = 0; index < rounds; index++) {
      const seen = await Promise.all(
        workers.map((worker) => worker.call('failAndWatch', { index, failures })),
      );
      times.push(Math.max(...column(seen, 'openAt')) - Math.max(...column(seen, 'failedAt')));
    }
  });
  printTable(
    'From the last failure until every circuit is open (target: within 250 ms)',
    ['Processes', 'Failures each', 'ms'],
    [[String(replicas), String(failures), withSpread(times)]],
  );
}

/** One kind at a time, since Redis counts all scripts together. */
async function otherCosts() {
  const meter = (options, rounds, work, prepare) =>
    withWorkers(OURS, [options], async (workers) => {
      await prepare?.(workers[0]);
      const [results] = await alternate(workers, rounds, (it) => server.metered(() => work(it)));
      return results;
    });
  const each = (count) => (round) => round.scriptsPerSecond / count;
  const trickle = (ms) => (worker) => worker.call('trickle', { ms });

  const slots = shared('slots', { bulkhead: { shared: true } });
  const calls = await meter(slots, 3, (worker) => worker.call('load', { ms: 250 }));
  noteCost('Bulkhead, 1 in flight: a call', calls, perCall);

  const breakers = shared('counts', { circuitBreaker: { shared: true } }, 50);
  noteCost('Busy breaker: a second', await meter(breakers, 2, trickle(1000)), each(50));

  const budgets = shared('budgets', { retry: { budget: { shared: true } } }, 50);
  noteCost('Busy retry budget: a second', await meter(budgets, 2, trickle(1000)), each(50));

  const idle = shared('controls', { circuitBreaker: {} });
  const addReplicas = (worker) => worker.call('addIdleReplicas', 49);
  const reads = await meter(idle, 2, () => sleep(2000), addReplicas);
  noteCost('Idle replica, two controls standing: a second', reads, each(50));
}

console.log(`${describeMachine()}, Redis ${server.version}. Median (least–most) of the rounds.`);
await breakerCost();
await limiterThroughput();
await timeToOpen();
await otherCosts();
printTable(
  'What Redis spends',
  ['Unit', 'Scripts a unit', 'µs inside a script', 'µs of CPU a script'],
  costs,
);
await server.stop();
