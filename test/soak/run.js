// The soak itself. `main.js` starts it, and is told of its progress and its end.
import { getEventListeners } from 'node:events';
import { getHeapCodeStatistics } from 'node:v8';
import { acts, start } from './application.js';
import { open, sleep, TIMEOUT } from './dependency.js';
import { expectCounts, fail } from './ledger.js';
import { Load } from './load.js';

const SETTLE_MS = 20_000;
/** Room for the rest of what V8 keeps about hot code. It is the same for any number of calls. */
const HEAP_SLACK = 1_000_000;
/** Counted apart, as V8 goes on compiling rare paths, such as a reload, for millions of calls. */
const CODE_SLACK = 3_000_000;
const WARM_UP_CALLS = 200_000;

const { calls, seed } = JSON.parse(process.argv[2]);
const figure = (number) => Math.round(number).toLocaleString('en');
const megabytes = (bytes) => `${(bytes / 1e6).toFixed(2)} MB`;
const processListeners = () =>
  process
    .eventNames()
    .map((name) => `${String(name)}: ${process.listenerCount(name)}`)
    .join(', ');

process.on('unhandledRejection', (reason) => fail('an unhandled rejection', reason));
process.on('warning', (warning) => fail('a process warning', warning));
// Says which calls are lost, when the process has nothing else to do or the watcher gives up.
function failIfPending(olderThan) {
  const lost = load.pending.filter((call) => performance.now() - call?.startedAt >= olderThan);
  if (!lost.length) return;
  fail('a call never settled', `${lost.length} in all, the first in ${lost[0].lane.name}`);
  process.exit();
}
process.on('beforeExit', () => failIfPending(0));

const listenersBefore = processListeners();
const app = await start(seed);
const load = new Load(app, seed);
const began = performance.now();
const seconds = () => ((performance.now() - began) / 1000).toFixed(1);

let reported = 0;
const progress = setInterval(() => {
  failIfPending(SETTLE_MS);
  if (load.settled === reported) return;
  reported = load.settled;
  process.send('progress');
  console.log(`${seconds().padStart(6)} s  ${figure(reported)} of ${figure(calls)} calls`);
}, 5000).unref();

/** Lets abandoned work end, checks that nothing is left of it, and gives the size of the heap. */
async function drain() {
  const deadline = performance.now() + SETTLE_MS / 4;
  do await sleep(TIMEOUT * 10);
  while (Object.values(open).some(Boolean) && performance.now() < deadline);
  for (const [what, left] of Object.entries(open)) if (left) fail(`${what} were left open`, left);
  const listeners = getEventListeners(load.longLived, 'abort').length;
  if (listeners) fail('listeners were left on the long-lived signal', listeners);
  // Finalizers and async hooks let go of more in the turn after a collection.
  for (let round = 0; round < 3; round++) {
    globalThis.gc();
    await sleep(1);
  }
  const { code_and_metadata_size: code } = getHeapCodeStatistics();
  return { code, data: process.memoryUsage().heapUsed - code };
}

console.log(`${figure(calls)} calls, seed ${seed}, Node ${process.version}`);
const mark = Math.min(WARM_UP_CALLS, Math.floor(calls / 2));
await load.runTo(mark);
const warm = await drain();
await load.runTo(calls);
const end = await drain();
clearInterval(progress);
await app.close();

const lanes = load.lanes.map(({ name }) => name);
expectCounts('Calls that got their own result', lanes);
expectCounts('Strategies', [...acts].sort());
expectCounts('Refusals and timeouts that reached a caller', [
  'TIMEOUT',
  'CIRCUIT_OPEN',
  'CIRCUIT_ISOLATED',
  'RATE_LIMITED',
  'BULKHEAD_FULL',
]);
expectCounts('Conditions', [
  'async context checked',
  'hang that ignores its signal',
  'hang that obeys its signal',
  'hang that never ends',
  'discarded result released',
  'caller abort',
  'unsubscribed early',
  'OnReload',
  'log line',
]);

const { user, system } = process.cpuUsage();
const cpu = ((user + system) / 1e6).toFixed(1);
console.log(`\n${figure(load.settled)} calls settled in ${seconds()} s (${cpu} s of CPU)`);
if (load.settled !== calls) fail('not every call settled once', `${load.settled} of ${calls}`);
for (const [part, title, slack] of [
  ['data', 'the heap', HEAP_SLACK],
  ['code', 'compiled code', CODE_SLACK],
]) {
  const [before, after] = [megabytes(warm[part]), megabytes(end[part])];
  console.log(`Size of ${title}: ${before} after ${figure(mark)} calls, ${after} at the end`);
  const growth = end[part] - warm[part];
  const each = (growth / (calls - mark)).toFixed(1);
  if (growth > slack) fail(`${title} grew`, `${megabytes(growth)}, or ${each} bytes a call`);
}
if (processListeners() !== listenersBefore)
  fail('listeners were left on the process', `${processListeners()}; was ${listenersBefore}`);
process.send('finished');
