import { type ChildProcess, execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { temporaryFolder } from './folder.js';
import { needing } from './needing.js';
import { freePorts } from './ports.js';
import { until } from './until.js';

// Debian keeps the server's programs off the PATH, in a folder for each version.
const DEBIAN = '/usr/lib/postgresql';
for (const version of fs.existsSync(DEBIAN) ? fs.readdirSync(DEBIAN) : []) {
  process.env.PATH += path.delimiter + path.join(DEBIAN, version, 'bin');
}

const { describe, paths } = needing('initdb', 'postgres');
export const describeWithPostgres = describe;

/** PostgreSQL refuses to run as root. */
function unprivileged(): { uid?: number; gid?: number } {
  if (process.getuid?.() !== 0) return {};
  const id = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  return { uid: id('-u'), gid: id('-g') };
}

/** A PostgreSQL server of the test's own, on loopback. */
class Postgres {
  url = '';
  private port: number;
  private options: { cwd: string; env: NodeJS.ProcessEnv; uid?: number; gid?: number };
  private server?: ChildProcess;
  private pool: pg.Pool;

  async start() {
    [this.port] = await freePorts(1);
    this.url = `postgres://test@127.0.0.1:${this.port}/postgres`;
    this.pool = new pg.Pool({ connectionString: this.url }).on('error', () => {});
    this.options = { cwd: temporaryFolder(), env: { LANG: 'C' }, ...unprivileged() };
    const { cwd, uid, gid } = this.options;
    if (uid !== undefined) fs.chownSync(cwd, uid, gid);
    const args = ['-D', 'data', '-U', 'test', '-A', 'trust', '-E', 'UTF8', '--no-sync'];
    await promisify(execFile)(paths.initdb, args, this.options);
    await this.revive();
  }

  /** Ends it with no checkpoint and no goodbye, so that it must recover from its log. */
  async crash() {
    if (this.server?.kill('SIGQUIT')) await once(this.server, 'exit');
    this.server = undefined;
  }

  /** Starts it on the same port and data, unless it runs. */
  async revive() {
    if (this.server) return;
    // Only the process is ever lost here, not the machine, so the disk need not be waited for.
    const settings = ['listen_addresses=127.0.0.1', 'unix_socket_directories=', 'fsync=off'];
    const args = ['-D', 'data', '-p', String(this.port), ...settings.flatMap((it) => ['-c', it])];
    const server = (this.server = spawn(paths.postgres, args, this.options));
    let log = '';
    server.stderr.on('data', (text) => (log += text));
    await until(() => server.exitCode !== null || this.query('select 1'), 60_000);
    if (server.exitCode !== null) throw new Error(`postgres ended:\n${log}`);
  }

  async query(text: string, values?: unknown[]): Promise<any[]> {
    return (await this.pool.query(text, values)).rows;
  }

  async stop() {
    await this.pool.end();
    await this.crash();
    fs.rmSync(this.options.cwd, { recursive: true, force: true });
  }
}

/** A server for the enclosing `describe`. */
export function usePostgres() {
  const postgres = new Postgres();
  beforeAll(() => postgres.start(), 130_000);
  afterAll(() => postgres.stop());
  return postgres;
}
