// Calls inside calls and requests, with propagation on. `main.js` starts and watches this.
import { getEventListeners, once } from 'node:events';
import { createServer } from 'node:http';
import { FAULT, nextTurn, sleep } from '../dependency.js';
import { expectCounts, fail } from '../ledger.js';
import { start } from './application.js';
import { expectCollected, upstreamAgent } from './leftovers.js';
import { Load } from './load.js';
import { open, SLOTS } from './work.js';

/** A job makes several calls, and some go over HTTP, so there are fewer jobs than `--calls`. */
const CALLS_A_JOB = 25;
const ROUND = 4000;
const PATIENCE_MS = 10_000;

const { calls, seed, adapter } = JSON.parse(process.argv[2]);
const jobs = Math.floor(calls / CALLS_A_JOB);
const activeTimers = () =>
  process.getActiveResourcesInfo().filter((type) => type === 'Timeout').length;

process.on('unhandledRejection', (reason) => fail('an unhandled rejection', reason));
process.on('warning', (warning) => fail('a process warning', warning));

const upstream = createServer({ keepAliveTimeout: 0 }, (_, response) => response.end('ok'));
await once(upstream.listen(0, '127.0.0.1'), 'listening');
const app = await start(adapter, (request, response) => load.serve(request, response));
const load = new Load(app, seed, `http://127.0.0.1:${upstream.address().port}`);
const timersBefore = activeTimers();

let settledBefore = -1;
const watchdog = setInterval(() => {
  if (load.settled === settledBefore && load.pending.size) {
    const lanes = new Set([...load.pending].map((id) => load.laneOf(id).name));
    fail('a job never settled', [...lanes].join('; '));
    process.exit();
  }
  settledBefore = load.settled;
  process.send('progress');
}, PATIENCE_MS).unref();

/** Whether the condition comes to hold. */
async function eventually(holds) {
  const giveUpAt = performance.now() + PATIENCE_MS;
  while (!(await holds())) {
    if (performance.now() > giveUpAt) return false;
    await sleep(20);
  }
  return true;
}

async function expectFreeSlots(name) {
  let running = 0;
  let release;
  const held = new Promise((resolve) => (release = resolve));
  for (let slot = 0; slot < SLOTS; slot++)
    void load.provider.get(name).execute(() => (running++, held));
  if (!(await eventually(() => running === SLOTS)))
    fail('a slot stayed taken', `${SLOTS - running} of ${SLOTS} in ${name}`);
  release();
}

/** Opens the circuit, which must then let a probe through, and the call that the probe makes. */
async function expectRecovery() {
  const breaker = load.provider.get('breaker');
  const ignore = () => {};
  async function probe() {
    await nextTurn();
    await breaker
      .execute(ignore)
      .catch((error) => fail('a call inside a probe was refused', error));
    return true;
  }
  while (breaker.circuitState === 'closed')
    await breaker.execute(() => Promise.reject(FAULT)).catch(ignore);
  if (!(await eventually(() => breaker.execute(probe).catch(ignore))))
    fail('a circuit never recovered', breaker.circuitState);
}

async function expectNothingLeft() {
  if (!(await eventually(() => !Object.values(open).some(Boolean))))
    fail('work was left open', open);
  await expectFreeSlots('pool');
  await expectFreeSlots('sharedPool');
  await expectRecovery();
  if (!(await eventually(() => activeTimers() <= timersBefore)))
    fail('timers were left', activeTimers() - timersBefore);
  const listeners = getEventListeners(load.longLived, 'abort').length;
  if (listeners) fail('listeners were left on the long-lived signal', listeners);
  await expectCollected();
}

console.log(`\nPropagation on ${adapter}: ${jobs.toLocaleString('en')} jobs, seed ${seed}`);
while (load.started < jobs && !process.exitCode) {
  await load.runTo(Math.min(jobs, load.started + ROUND));
  await expectNothingLeft();
}
clearInterval(watchdog);
await load.close();
upstreamAgent.destroy();
upstream.close();
await app.close();

const lanes = load.lanes.map(({ name }) => name);
expectCounts('Calls that succeeded', lanes);
expectCounts('Conditions', [
  ...['a signal', 'an outer timeout', 'a deadline', 'a disconnect'].map(
    (cause) => `work stopped by ${cause}`,
  ),
  ...[200, 502, 504].map((status) => `answer ${status}`),
  'POST outlived its client',
  'call made after the abort',
  'call made after its attempt ended',
  'detached call after the abort',
  'retry',
  'hedge',
  'probe closed the circuit',
  'reload',
  'timer outlived its attempt',
  'socket outlived its attempt',
  'object collected',
]);
const { user, system } = process.cpuUsage();
console.log(
  `\nTook ${process.uptime().toFixed(1)} s (${((user + system) / 1e6).toFixed(1)} s of CPU)`,
);
process.send('finished');
