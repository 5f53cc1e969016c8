import assert from 'node:assert/strict';
import { pinAll, withWorkers } from '../support/processes.js';
import { printTable, verdict } from '../support/report.js';
import { alternate, figure, median, ratios, withSpread } from '../support/statistics.js';

const SERVER = new URL('./server.js', import.meta.url);
const CLIENT = new URL('./client.js', import.meta.url);
const CONNECTIONS = 32;
/** Two processes of one application can differ for all their lives, so each is started anew this often. */
const STARTS = 7;

/** `[name, the server's options, target]` */
const MODULE_LINES = [
  ['Without the module', {}],
  ['A route that uses no pipeline', { resilience: {}, isPlain: true }],
  ['Three strategies', { resilience: {} }],
  ['The same, with mapErrors: false', { resilience: { mapErrors: false } }],
  // Two processes of the same code differ too, and a smaller difference than theirs means nothing.
  ['Without the module, again', {}],
];

const PROPAGATION_LINES = [
  ['Propagation off', { resilience: {} }],
  ['Propagation on', { resilience: { propagation: true } }],
  ['On, with a deadline', { resilience: { propagation: true }, headers: 'x-timeout-ms: 5000\r\n' }],
  ['Propagation off, again', { resilience: {} }],
];

async function race(servers, client, quick) {
  async function measure(server, ms) {
    const before = await server.call('spent');
    const { requests, seconds } = await client.call('load', {
      server: servers.indexOf(server),
      ms,
    });
    const after = await server.call('spent');
    assert.equal(after.runs - before.runs, requests, 'not every request ran the work once');
    const cpu = after.cpu - before.cpu;
    return { rate: requests / seconds, cpu: cpu / requests, busy: cpu / seconds / 1e6 };
  }

  pinAll(servers, 0);
  pinAll([client], 1);
  for (const server of servers) await measure(server, quick ? 700 : 1200);
  const results = await alternate(servers, quick ? 9 : 15, (server) => measure(server, 100));
  await Promise.all(servers.map((server) => server.call('verify')));
  return results;
}

function startAndRace(applications, quick) {
  return withWorkers(SERVER, applications, async (servers) => {
    const ports = await Promise.all(servers.map((server) => server.call('port')));
    const targets = ports.map((port, index) => ({ port, headers: applications[index].headers }));
    const terms = { targets, connections: CONNECTIONS };
    return withWorkers(CLIENT, [terms], ([client]) => race(servers, client, quick));
  });
}

async function compare(lines, { quick }) {
  const applications = lines.map(([, options]) => options);
  const starts = [];
  while (starts.length < (quick ? 1 : STARTS)) starts.push(await startAndRace(applications, quick));
  const column = (index, name) => starts.flatMap((it) => it[index].map((round) => round[name]));
  printTable(
    `A Fastify route that calls a method with retry, breaker and timeout: ${CONNECTIONS} connections`,
    [
      ...['Application', 'Requests a second', 'µs of server CPU a request', 'Cores busy'],
      ...['This ÷ first', 'Target', 'Result'],
    ],
    lines.map(([name, , target], index) => {
      const times = ratios(column(index, 'rate'), column(0, 'rate'));
      return [
        name,
        withSpread(column(index, 'rate')),
        withSpread(column(index, 'cpu')),
        figure(median(column(index, 'busy'))),
        index === 0 ? '1' : withSpread(times),
        ...verdict(times, target),
      ];
    }),
  );
  if (lines.some((_, index) => median(column(index, 'busy')) < 0.9))
    console.log('\nA server was busy under 90% of the time, so it was not the only bottleneck.');
}

export const routeRows = {
  fastify: (options) => compare(MODULE_LINES, options),
  'propagation-route': (options) => compare(PROPAGATION_LINES, options),
};
