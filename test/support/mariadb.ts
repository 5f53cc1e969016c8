import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import mysql from 'mysql2/promise';
import { temporaryFolder } from './folder.js';
import { needing } from './needing.js';
import { freePorts } from './ports.js';
import { until } from './until.js';

// Debian keeps the server off an ordinary user's PATH.
process.env.PATH += path.delimiter + '/usr/sbin';

const { describe, paths } = needing('mariadb-install-db', 'mariadbd');
export const describeWithMariaDb = describe;

/** A MariaDB server of the test's own, on loopback. */
class MariaDb {
  /** How to connect as a user who, like an application's, has rights to one database only. */
  address = { host: '127.0.0.1', port: 0, user: 'app', database: 'shop' };
  private folder: string;
  private server?: ChildProcess;
  private pool?: mysql.Pool;

  async start() {
    const [port] = await freePorts(1);
    const folder = (this.folder = temporaryFolder());
    const options = { cwd: folder, env: { PATH: process.env.PATH, LANG: 'C' } };
    const settings = [
      '--no-defaults',
      `--datadir=${path.join(folder, 'data')}`,
      `--tmpdir=${folder}`,
      '--skip-name-resolve',
      '--skip-ssl',
      '--innodb-log-file-size=4M',
      '--innodb-flush-log-at-trx-commit=0',
      // It runs as root only if it is told to.
      ...(process.getuid?.() === 0 ? ['--user=root'] : []),
    ];
    const accounts = ['--auth-root-authentication-method=normal', '--skip-test-db'];
    await promisify(execFile)(paths['mariadb-install-db'], [...settings, ...accounts], options);
    const listening = ['--bind-address=127.0.0.1', `--port=${port}`, '--socket=socket'];
    const server = (this.server = spawn(paths.mariadbd, [...settings, ...listening], options));
    let log = '';
    server.stderr.on('data', (text) => (log += text));
    this.address.port = port;
    this.pool = mysql.createPool({
      host: '127.0.0.1',
      port,
      user: 'root',
      multipleStatements: true,
    });
    await until(() => server.exitCode !== null || this.query('select 1'), 60_000);
    if (server.exitCode !== null) throw new Error(`mariadbd ended:\n${log}`);
    await this.query(`
      create database shop character set utf8mb4;
      create user app@'127.0.0.1';
      grant all on shop.* to app@'127.0.0.1'`);
  }

  /** Runs statements as the administrator. */
  async query(text: string): Promise<any> {
    return (await this.pool.query(text))[0];
  }

  async stop() {
    await this.pool?.end();
    if (this.server?.kill('SIGKILL')) await once(this.server, 'exit');
    fs.rmSync(this.folder, { recursive: true, force: true });
  }
}

/** A server for the enclosing `describe`. */
export function useMariaDb() {
  const mariadb = new MariaDb();
  beforeAll(() => mariadb.start(), 130_000);
  afterAll(() => mariadb.stop());
  return mariadb;
}
