import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';

/** What Nest and the library load on demand, and a replica never asks for. */
const OPTIONAL = [
  '@nestjs/microservices',
  '@nestjs/platform-express',
  '@nestjs/websockets',
  'class-transformer',
  'class-validator',
  'graphql',
];
/** CommonJS packages in an ES module need a `require` for Node's own modules. */
const REQUIRE = `const require = process.getBuiltinModule('module').createRequire(import.meta.url);`;

const ended = (child: ChildProcess) => child.exitCode !== null || child.signalCode !== null;

async function kill(child: ChildProcess) {
  if (!ended(child) && child.kill('SIGKILL')) await once(child, 'exit');
}

/**
 * Gives a way to start an application in a Node process of its own. It takes the module's options
 * as JSON, with `redis` (a URL, or a Cluster's nodes) and `store` (the options of its RedisStore).
 */
export function useReplicas() {
  let folder;
  const children: ChildProcess[] = [];

  beforeAll(async () => {
    fs.mkdirSync('.cache', { recursive: true });
    folder = fs.mkdtempSync(path.resolve('.cache', 'replica-'));
    await build({
      entryPoints: ['test/support/replica-main.js'],
      outfile: path.join(folder, 'main.mjs'),
      bundle: true,
      // Packages go in too, since finding and reading their files is most of a replica's start-up.
      external: OPTIONAL,
      banner: { js: REQUIRE },
      keepNames: true,
      platform: 'node',
      format: 'esm',
    });
  }, 60_000);
  afterEach(() => Promise.all(children.splice(0).map(kill)));
  afterAll(() => fs.rmSync(folder, { recursive: true, force: true }));

  return async (options) => {
    const settings = JSON.stringify({ ...options, store: { timeout: '5s', ...options.store } });
    const child = fork(path.join(folder, 'main.mjs'), [settings], { execArgv: [] });
    children.push(child);
    const waiting = new Map();
    const reply = (id) => new Promise((resolve, reject) => waiting.set(id, { resolve, reject }));
    child.on('message', ({ id, result, error }) => {
      if (error) waiting.get(id).reject(new Error(error));
      else waiting.get(id).resolve(result);
    });
    child.on('exit', () => waiting.forEach(({ reject }) => reject(new Error('The replica ended'))));
    await reply(0);

    const asking =
      (command) =>
      (...args) => {
        const id = waiting.size;
        child.send({ id, command, args });
        return reply(id);
      };
    return {
      /** `(name, { times, fail, partition })`: for each call 'ok', 'failed' or a refusal's code. */
      call: asking('call'),
      /** `(name, times)`: for each call 'shared', 'alone' if the store was away, or 'refused'. */
      admit: asking('admit'),
      /** Begins a call that never ends: 'held', or a refusal's code. */
      hold: asking('hold'),
      state: asking('state'),
      /** `(method, ...args)` of ResilienceControl. */
      control: asking('control'),
      /** The names of the events since start-up. */
      events: asking('events'),
      close: asking('close'),
      kill: () => kill(child),
      /** Lets go of the process, and gives its exit code once nothing else holds it open. */
      async leave() {
        child.disconnect();
        return (await once(child, 'exit'))[0];
      },
    };
  };
}
