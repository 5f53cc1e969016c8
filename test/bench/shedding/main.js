import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { startWorker } from '../support/processes.js';
import { describeMachine, printTable } from '../support/report.js';
import { median } from '../support/statistics.js';

const { values: flags } = parseArgs({
  options: {
    only: { type: 'string', default: '' },
    platform: { type: 'string', default: 'fastify' },
    protection: { type: 'string', multiple: true },
    seconds: { type: 'string', default: '10' },
  },
});
const MS = Number(flags.seconds) * 1000;
const peers = flags.platform === 'fastify' ? ['under-pressure'] : [];
const PROTECTIONS = flags.protection ?? ['none', ...peers, 'shedding'];
const WORK = {
  'cpu-first': 'CPU first',
  'await-first': 'after a 2 ms await',
  'long-await-first': 'after a 20 ms await',
};

const percent = (share) => `${(share * 100).toFixed(1)}%`;
const sum = ({ critical, normal }, key) => critical[key] + normal[key];

/** A new server and a client of its own, each on one core. */
async function withServer(protection, use) {
  const start = (name, options) => startWorker(new URL(name, import.meta.url), options);
  const server = await start('server.js', { platform: flags.platform, protection });
  const client = await start('client.js', { port: await server.call('port') });
  server.pin(0);
  client.pin(1);
  try {
    await client.call('saturate', { work: 'empty', clients: 20, ms: 500 });
    return await use(server, client);
  } finally {
    await Promise.all([client.stop(), server.stop()]);
  }
}

const capacities = new Map();

/** The requests a second that an unprotected server answers for 60 clients that wait. */
async function capacityOf(work, isKept) {
  const measure = (_, client) => client.call('saturate', { work, isKept, clients: 60, ms: 3000 });
  const key = `${work} ${isKept}`;
  if (!capacities.has(key)) capacities.set(key, await withServer('none', measure));
  return capacities.get(key);
}

async function table(title, head, scenarios) {
  const rows = [];
  for (const { name, run } of scenarios.filter((it) => new RegExp(flags.only).test(it.name))) {
    for (const protection of PROTECTIONS) rows.push([name, protection, ...(await run(protection))]);
  }
  if (rows.length > 0) printTable(title, ['Load', 'Protection', ...head], rows);
}

function overload(load, work, isKept) {
  const name = `${load}×, ${WORK[work]}, ${isKept ? 'kept' : 'new'} connections`;
  const run = async (protection) => {
    const capacity = await capacityOf(work, isKept);
    const phase = (factor, ms) => ({ rate: factor * capacity, criticalRate: 0.4 * capacity, ms });
    const phases = [phase(0.6, 1000), phase(load, MS), phase(0.6, 5000), phase(0.6, 2000)];
    const [, during, , after] = await withServer(protection, async (_, client) => {
      if (isKept) await client.call('connect', 1200);
      return client.call('arrive', { work, isKept, phases });
    });
    return [
      // The requests that are still waiting when the phase ends are served in the next half second.
      percent(sum(during, 'served') / ((capacity * (MS + 500)) / 1000)),
      percent(during.critical.served / during.critical.sent),
      percent(1 - sum(after, 'served') / sum(after, 'sent')),
    ];
  };
  return { name, run };
}

function calm(trouble, disturbance, work, load = 0.6) {
  const run = async (protection) => {
    const rate = load * (await capacityOf(work, true));
    const phases = [{ rate, criticalRate: 0, ms: MS }];
    const [result] = await withServer(protection, async (server, client) => {
      await client.call('connect', 200);
      await server.call('disturb', disturbance);
      return client.call('arrive', { work, phases });
    });
    const { sent, refused, late, failed } = result.normal;
    return [percent(refused / sent), percent((late + failed) / sent)];
  };
  return { name: `${load}×, ${WORK[work]}${trouble}`, run };
}

/** Runs the two servers in turn, and gives the median of the ratios. */
async function ratio(measure, rounds) {
  return withServer('none', (...plain) =>
    withServer('shedding', async (...shedding) => {
      const ratios = [];
      for (let round = 0; round < rounds; round++)
        ratios.push([await measure(...plain), await measure(...shedding)]);
      const medians = [0, 1].map((side) => median(ratios.map((pair) => pair[side])).toFixed(1));
      return [...medians, median(ratios.map(([without, with_]) => with_ / without)).toFixed(2)];
    }),
  );
}

function cpuWhile(act) {
  return async (server, client) => {
    const before = await server.call('cpu');
    await act(client);
    return ((await server.call('cpu')) - before) / 2000;
  };
}

async function costs() {
  const waiting = { work: 'io-only', phases: [{ rate: 500, criticalRate: 0, ms: 1800 }] };
  const empty = (_, client) => client.call('saturate', { work: 'empty', clients: 50, ms: 1000 });
  const all = [
    ['An empty route, requests a second', empty, 15],
    ['Idle, ms of CPU a second', cpuWhile(() => sleep(2000)), 5],
    ['Waiting on I/O, ms of CPU a second', cpuWhile((it) => it.call('arrive', waiting)), 11],
  ];
  const rows = [];
  for (const [name, measure, rounds] of all.filter(([name]) => new RegExp(flags.only).test(name)))
    rows.push([name, ...(await ratio(measure, rounds))]);
  if (rows.length > 0) printTable('Cost', ['Work', 'Without', 'With shedding', 'Ratio'], rows);
}

console.log(`${describeMachine()}, ${flags.platform}`);
const works = ['cpu-first', 'await-first'];
await table(
  'Overload, with critical requests at 0.4× capacity',
  ['Share of capacity', 'Critical served', 'Not served 5 s later'],
  [2, 5].flatMap((load) => [
    ...works.flatMap((work) => [true, false].map((isKept) => overload(load, work, isKept))),
    overload(load, 'long-await-first', true),
  ]),
);
await table(
  'No overload',
  ['Refused', 'Late'],
  works.flatMap((work) => [
    calm('', {}, work),
    calm(', a 300 ms stall', { stall: 300 }, work),
    calm(', background work for 10 ms in every 20', { chunk: 10 }, work),
    calm(', background work for 50 ms in every 100', { chunk: 50 }, work),
  ]),
);
await costs();
