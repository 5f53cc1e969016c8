import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { needing } from './needing.js';
import { until } from './until.js';

export const { describe: describeWithRedis } = needing('redis-server');

export async function freePort(): Promise<number> {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as net.AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

interface Extras {
  /** More arguments for redis-server. */
  args?: (string | number)[];
  /** Files for a second port, `tlsPort`, which asks for no client certificate unless `args` do. */
  tls?: { ca: string; cert: string; key: string };
  /** Makes it a Sentinel, with these lines of configuration. */
  sentinel?: string[];
}

/** A redis-server of the test's own, on loopback, that keeps nothing on disk. */
export class RedisServer {
  readonly host = '127.0.0.1';
  port = 0;
  busPort = 0;
  tlsPort = 0;
  /** A client for the test to look with. It reconnects after a restart. */
  admin: Redis;
  private process: ChildProcess | undefined;
  private folder: string;
  private readonly clients: Redis[] = [];

  constructor(
    private readonly clustered = false,
    private readonly extras: Extras = {},
  ) {}

  get url() {
    return `redis://${this.host}:${this.port}`;
  }

  /** Also starts a killed server again: on the same port, and empty. */
  async start() {
    if (this.process) return this;
    const first = this.port === 0;
    this.folder ??= fs.mkdtempSync(path.join(os.tmpdir(), 'redis-'));
    for (let tries = 1; ; tries++) {
      if (first) [this.port, this.busPort] = [await freePort(), await freePort()];
      if (first && this.extras.tls) this.tlsPort = await freePort();
      try {
        await this.launch();
        break;
      } catch (error) {
        // Somebody else may have taken the port in the meantime.
        if (tries === 5) throw error;
        await sleep(100);
      }
    }
    this.admin ??= this.client({ retryStrategy: () => 20, maxRetriesPerRequest: null });
    return this;
  }

  /** A client as a user would make it. It is closed with the server. */
  client(options = {}) {
    const client = new Redis({
      host: this.host,
      port: this.port,
      disconnectTimeout: 0,
      ...options,
    });
    this.clients.push(client.on('error', () => {}));
    return client;
  }

  freeze() {
    this.process?.kill('SIGSTOP');
  }

  thaw() {
    this.process?.kill('SIGCONT');
  }

  async kill() {
    const { process } = this;
    this.process = undefined;
    if (process?.kill('SIGKILL')) await once(process, 'exit');
  }

  async restart() {
    await this.kill();
    await this.start();
  }

  async stop() {
    for (const client of this.clients.splice(0)) client.disconnect();
    await this.kill();
    if (this.folder) fs.rmSync(this.folder, { recursive: true, force: true });
  }

  private launch() {
    const args = ['--bind', this.host, '--port', this.port, '--save', '', '--dir', this.folder];
    if (this.clustered) args.push('--cluster-enabled', 'yes', '--cluster-port', this.busPort);
    const { args: more = [], tls, sentinel } = this.extras;
    if (tls) {
      args.push('--tls-port', this.tlsPort, '--tls-auth-clients', 'no');
      args.push(
        '--tls-ca-cert-file',
        tls.ca,
        '--tls-cert-file',
        tls.cert,
        '--tls-key-file',
        tls.key,
      );
    }
    args.push(...more);
    if (sentinel) {
      const file = path.join(this.folder, 'sentinel.conf');
      fs.writeFileSync(file, sentinel.map((line) => `${line}\n`).join(''));
      args.unshift(file, '--sentinel');
    }
    const child = spawn('redis-server', args.map(String), { stdio: ['ignore', 'pipe', 'inherit'] });
    let log = '';
    return new Promise<void>((resolve, reject) => {
      child.on('error', reject).on('exit', () => reject(new Error(`redis-server ended:\n${log}`)));
      child.stdout.on('data', function read(chunk) {
        log += chunk;
        if (!/Ready to accept connections|Sentinel ID is/.test(log)) return;
        child.stdout.off('data', read).resume();
        resolve();
      });
    }).then(() => void (this.process = child));
  }
}

/** A server for the enclosing `describe`. Each test finds it running and empty. */
export function useRedis() {
  const server = new RedisServer();
  beforeEach(async () => {
    server.thaw();
    await server.start();
    await server.admin.flushall();
  });
  afterAll(() => server.stop());
  return server;
}

/** Joins running servers into a Cluster, and divides the slots among the masters. */
export async function formCluster(masters: RedisServer[], spares: RedisServer[] = []) {
  const all = [...masters, ...spares];
  for (const [index, { admin }] of masters.entries()) {
    const edge = (part) => Math.floor((16384 * part) / masters.length);
    await admin.call('CLUSTER', 'ADDSLOTSRANGE', edge(index), edge(index + 1) - 1);
    await admin.call('CLUSTER', 'SET-CONFIG-EPOCH', index + 1);
  }
  for (const [index, { admin }] of all.entries()) {
    for (const { host, port, busPort } of all.slice(index + 1)) {
      await admin.call('CLUSTER', 'MEET', host, port, busPort);
    }
  }
  for (const { admin } of all) {
    await until(async () => (await admin.cluster('INFO')).includes('cluster_state:ok'));
  }
}

/** Gives a way to start servers that are stopped after the test. */
export function useServers() {
  const servers: RedisServer[] = [];
  afterEach(() => Promise.all(servers.splice(0).map((server) => server.stop())));
  return (extras: Extras & { clustered?: boolean } = {}) => {
    const server = new RedisServer(extras.clustered, extras);
    servers.push(server);
    return server.start();
  };
}

/** Three masters for the enclosing `describe`, each with a third of the slots. */
export function useRedisCluster() {
  const servers = [0, 1, 2].map(() => new RedisServer(true));
  beforeAll(async () => {
    await Promise.all(servers.map((server) => server.start()));
    await formCluster(servers);
  }, 60_000);
  afterAll(() => Promise.all(servers.map((server) => server.stop())));
  return { servers, nodes: () => servers.map(({ host, port }) => ({ host, port })) };
}
