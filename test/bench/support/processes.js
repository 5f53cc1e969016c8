import { fork, spawnSync } from 'node:child_process';
import { once } from 'node:events';

/** Ends the child with this process, however this one ends. Returns how to end it sooner. */
export function own(child) {
  const kill = () => child.kill('SIGKILL');
  process.once('exit', kill);
  return async () => {
    process.off('exit', kill);
    if (kill()) await once(child, 'exit');
  };
}

process.setMaxListeners(50);
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));

/**
 * Runs a module that calls `serve` in a process of its own, so that contenders share no heap and no
 * compiled code. One `call` at a time.
 */
export async function startWorker(module, options) {
  const child = fork(module, [JSON.stringify(options)], {
    execArgv: [...process.execArgv, '--expose-gc'],
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  });
  // Applications keep Nest's default logger. What it says is shown only if the worker dies.
  let errors = '';
  child.stderr.on('data', (text) => (errors = (errors + text).slice(-8000)));
  const stop = own(child);
  const answer = () =>
    new Promise((resolve, reject) => {
      const died = (code) => reject(new Error(`${module} ended with code ${code}\n${errors}`));
      child.once('close', died).once('message', ({ result }) => {
        child.off('close', died);
        resolve(result);
      });
    });
  await answer();
  return {
    stop,
    /** Cores differ in speed, and a process tends to stay on one. False where there is no `taskset`. */
    pin: (core = 0) => spawnSync('taskset', ['-pc', String(core), String(child.pid)]).status === 0,
    call(method, argument) {
      child.send({ method, argument });
      return answer();
    },
  };
}

/** Gives `use` a worker for each of the options, and ends them afterwards. */
export async function withWorkers(module, options, use) {
  const workers = await Promise.all(options.map((each) => startWorker(module, each)));
  try {
    return await use(workers);
  } finally {
    await Promise.all(workers.map((worker) => worker.stop()));
  }
}

let warned = false;

/** Pins the workers' main threads to one core, or says once that it cannot. */
export function pinAll(workers, core = 0) {
  if (workers.every((worker) => worker.pin(core)) || warned) return;
  warned = true;
  console.log('\nProcesses could not be pinned to a core, so ratios may be off.');
}

/** The worker's side. A method that throws ends the worker, and with it the benchmark. */
export async function serve(setUp) {
  process.once('disconnect', () => process.exit());
  const methods = await setUp(JSON.parse(process.argv[2]));
  process.on('message', async ({ method, argument }) =>
    process.send({ result: await methods[method](argument) }),
  );
  process.send({});
}
