import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { temporaryFolder } from './folder.js';
import { needing } from './needing.js';
import { freePorts } from './ports.js';
import { until } from './until.js';

const { MongoClient } = createRequire(import.meta.url)('mongodb');

const { describe, paths } = needing('mongod');
export const describeWithMongoDb = describe;

/** A MongoDB server of the test's own, on loopback. It is a replica set, for transactions. */
class MongoDb {
  url = '';
  private folder: string;
  private server?: ChildProcess;
  private client?: any;

  async start() {
    const [port] = await freePorts(1);
    const host = `127.0.0.1:${port}`;
    this.url = `mongodb://${host}/shop?directConnection=true`;
    this.folder = temporaryFolder();
    const args = [
      ...['--dbpath', this.folder, '--bind_ip', '127.0.0.1', '--port', String(port)],
      ...['--nounixsocket', '--replSet', 'test', '--wiredTigerCacheSizeGB', '0.25'],
      ...['--setParameter', 'enableTestCommands=1'],
    ];
    const server = (this.server = spawn(paths.mongod, args, { env: { LANG: 'C' } }));
    let log = '';
    for (const stream of [server.stdout, server.stderr]) stream.on('data', (text) => (log += text));
    await until(() => server.exitCode !== null || log.includes('Waiting for connections'), 60_000);
    if (server.exitCode !== null) throw new Error(`mongod ended:\n${log}`);
    this.client = new MongoClient(this.url);
    await this.command({ replSetInitiate: { _id: 'test', members: [{ _id: 0, host }] } });
    await until(async () => (await this.command({ hello: 1 })).isWritablePrimary, 60_000);
  }

  command(command: object): Promise<any> {
    return this.client.db('admin').command(command);
  }

  /** While `work` runs, the server fails a command as `how` says, through its own fail point. */
  async failing<T>(command: string, how: object, work: () => Promise<T>): Promise<T> {
    const data = { failCommands: [command], ...how };
    await this.command({ configureFailPoint: 'failCommand', mode: 'alwaysOn', data });
    try {
      return await work();
    } finally {
      await this.command({ configureFailPoint: 'failCommand', mode: 'off' });
    }
  }

  async stop() {
    await this.client?.close();
    if (this.server?.kill('SIGKILL')) await once(this.server, 'exit');
    fs.rmSync(this.folder, { recursive: true, force: true });
  }
}

/** A server for the enclosing `describe`. */
export function useMongoDb() {
  const mongodb = new MongoDb();
  beforeAll(() => mongodb.start(), 130_000);
  afterAll(() => mongodb.stop());
  return mongodb;
}
