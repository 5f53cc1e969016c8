import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import os from 'node:os';
import { Redis } from 'ioredis';
import { own } from '../support/processes.js';

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Starts a Redis of our own on loopback, which writes nothing to disk. */
export async function startServer() {
  const port = await freePort();
  const args = ['--bind', '127.0.0.1', '--port', String(port), '--save', ''];
  const child = spawn('redis-server', args, { cwd: os.tmpdir() });
  const stop = own(child);
  await new Promise((resolve, reject) => {
    let output = '';
    child.once('error', (cause) =>
      reject(new Error('redis-server must be on the PATH', { cause })),
    );
    child.once('exit', () => reject(new Error(`redis-server did not start:\n${output}`)));
    child.stdout.on('data', (text) => (output += text).includes('Ready to accept') && resolve());
  });

  const client = new Redis(port, '127.0.0.1');
  const counters = async () => {
    const info = await client.info('everything');
    const sum = (pattern) => [...info.matchAll(pattern)].reduce((all, [, n]) => all + Number(n), 0);
    return {
      at: performance.now() / 1000,
      cpu: sum(/^used_cpu_(?:sys|user):([\d.]+)/gm) * 1e6,
      scripts: sum(/^cmdstat_eval(?:sha)?:calls=(\d+)/gm),
      scriptTime: sum(/^cmdstat_eval(?:sha)?:calls=\d+,usec=(\d+)/gm),
    };
  };

  return {
    port,
    version: /redis_version:(\S+)/.exec(await client.info('server'))[1],
    /** Adds to the result of `work` what it cost Redis. Times are in microseconds. */
    async metered(work) {
      const before = await counters();
      const result = await work();
      const after = await counters();
      const spent = (name) => after[name] - before[name];
      return {
        ...result,
        scripts: spent('scripts'),
        scriptsPerSecond: spent('scripts') / spent('at'),
        scriptTime: spent('scriptTime') / spent('scripts'),
        cpu: spent('cpu') / spent('scripts'),
      };
    },
    async stop() {
      client.disconnect();
      await stop();
    },
  };
}
