// Runs each part of the soak in a child and watches it, since a process cannot vouch for its own exit.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { parseArgs } from 'node:util';

const MIN_CALLS = 100_000;
const SILENCE_MS = 60_000;
const EXIT_MS = 10_000;
const PARTS = [
  { name: 'keys', file: 'keys.js' },
  { name: 'strategies', file: 'run.js' },
  { name: 'propagation', file: 'propagation/run.js', adapter: 'Express' },
  { name: 'propagation', file: 'propagation/run.js', adapter: 'Fastify' },
];
const NAMES = [...new Set(PARTS.map(({ name }) => name))];

function readOptions() {
  const { values } = parseArgs({
    options: {
      calls: { type: 'string', default: '5000000' },
      seed: { type: 'string', default: '1' },
      only: { type: 'string' },
    },
  });
  const whole = (name, least) => {
    const value = Number(values[name]);
    if (Number.isSafeInteger(value) && value >= least) return value;
    throw new Error(`--${name} must be a whole number, at least ${least}; got "${values[name]}"`);
  };
  const { only } = values;
  if (only !== undefined && !NAMES.includes(only))
    throw new Error(`--only must be one of ${NAMES.join(', ')}; got "${only}"`);
  // With fewer calls, the heap would be marked before it has warmed up.
  return { calls: whole('calls', MIN_CALLS), seed: whole('seed', 0), only };
}

/** Resolves to what went wrong, if anything did. */
async function watch(file, options) {
  const child = fork(new URL(file, import.meta.url), [JSON.stringify(options)], {
    // Dropping the bytecode of start-up would shrink the heap, and hide a leak of that size.
    execArgv: [
      '--expose-gc',
      '--no-flush-bytecode',
      '--min-semi-space-size=32',
      '--max-semi-space-size=32',
    ],
  });
  let finished = false;
  let problem;
  let timer;
  const expectWithin = (ms, otherwise) => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      problem = `${otherwise} within ${ms / 1000} s`;
      child.kill('SIGKILL');
    }, ms);
  };
  const expectProgress = () => expectWithin(SILENCE_MS, 'the run made no progress');

  expectProgress();
  child.on('message', (message) => {
    finished = message === 'finished';
    if (finished) expectWithin(EXIT_MS, 'the process did not exit by itself');
    else expectProgress();
  });
  const [code, signal] = await once(child, 'close');
  clearTimeout(timer);
  if (!finished) problem ??= `the process ended before the run did (${signal ?? code})`;
  if (code !== 0) problem ??= 'see the lines above';
  return problem;
}

let options;
try {
  options = readOptions();
} catch (error) {
  console.error(`${error.message}\nUsage: npm run soak -- [--calls N] [--seed S] [--only PART]`);
  process.exit(2);
}

let problem;
for (const { name, file, adapter } of PARTS) {
  if (name === (options.only ?? name)) problem ??= await watch(file, { ...options, adapter });
}
console.log(problem ? `FAILED: ${problem}` : 'PASSED, and each process exited by itself');
process.exitCode = problem ? 1 : 0;
