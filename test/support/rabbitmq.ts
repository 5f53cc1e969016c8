import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { connect } from 'amqplib';
import { temporaryFolder } from './folder.js';
import { needing } from './needing.js';
import { freePorts } from './ports.js';
import { until } from './until.js';

const { describe, paths } = needing('rabbitmq-server', 'epmd');
export const describeWithRabbitMq = describe;

/** Debian puts a wrapper on the PATH, which changes to the system's user and folders. */
const DEBIAN_SCRIPT = '/usr/lib/rabbitmq/bin/rabbitmq-server';

/** A RabbitMQ of the test's own, on loopback, with its own Erlang port mapper. */
class RabbitMq {
  url = '';
  private folder: string;
  private readonly processes: ChildProcess[] = [];
  private env: NodeJS.ProcessEnv;
  private connection;
  /** A channel for the test to look with. */
  admin;

  async start() {
    const [port, distribution, mapper] = await freePorts(3);
    const inFolder = (name: string) => path.join(this.folder, name);
    this.folder = temporaryFolder();
    this.url = `amqp://127.0.0.1:${port}`;
    fs.writeFileSync(inFolder('plugins'), '[].');
    fs.writeFileSync(
      inFolder('rabbitmq.conf'),
      `listeners.tcp.1 = 127.0.0.1:${port}\ndistribution.listener.interface = 127.0.0.1\n`,
    );
    this.env = {
      PATH: process.env.PATH,
      HOME: this.folder,
      LANG: 'C.UTF-8',
      ERL_EPMD_ADDRESS: '127.0.0.1',
      ERL_EPMD_PORT: String(mapper),
      RABBITMQ_NODENAME: 'test@localhost',
      RABBITMQ_DIST_PORT: String(distribution),
      RABBITMQ_CONF_ENV_FILE: inFolder('none'),
      RABBITMQ_CONFIG_FILE: inFolder('rabbitmq.conf'),
      RABBITMQ_ENABLED_PLUGINS_FILE: inFolder('plugins'),
      RABBITMQ_MNESIA_BASE: inFolder('data'),
      RABBITMQ_LOG_BASE: inFolder('log'),
      // Without it the script starts Erlang as a child, which a kill of the script would leave behind.
      RUNNING_UNDER_SYSTEMD: 'true',
      // Erlang's schedulers spin while idle, which would starve the other tests.
      RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: '+S 1 +sbwt none +sbwtdcpu none +sbwtdio none',
    };
    await this.revive();
  }

  /** Kills it. What it has not written to disk is lost. */
  async crash() {
    await this.connection?.close().catch(() => {});
    for (const child of this.processes.splice(0)) {
      if (child.kill('SIGKILL')) await once(child, 'exit');
    }
  }

  /** Starts it on the same port and data, unless it runs. */
  async revive() {
    if (this.processes.length > 0) return;
    let log = '';
    const run = (program: string) => {
      const child = spawn(program, { env: this.env, cwd: this.folder });
      for (const output of [child.stdout, child.stderr]) output.on('data', (text) => (log += text));
      this.processes.unshift(child);
      return child;
    };
    // Erlang would otherwise start epmd as a daemon, which outlives the test.
    run(paths.epmd);
    const broker = run(fs.existsSync(DEBIAN_SCRIPT) ? DEBIAN_SCRIPT : paths['rabbitmq-server']);
    await until(() => /Starting broker.*completed/s.test(log) || broker.exitCode !== null, 110_000);
    if (broker.exitCode !== null) throw new Error(`rabbitmq-server ended:\n${log}`);
    this.connection = await until(() => connect(this.url));
    this.admin = await this.connection.createChannel();
  }

  /** How many messages wait in the queue, not counting those that a consumer holds. */
  async waitingIn(queue: string): Promise<number> {
    return (await this.admin.checkQueue(queue)).messageCount;
  }

  async stop() {
    await this.crash();
    fs.rmSync(this.folder, { recursive: true, force: true });
  }
}

/** A broker for the enclosing `describe`. */
export function useRabbitMq() {
  const broker = new RabbitMq();
  beforeAll(() => broker.start(), 130_000);
  afterAll(() => broker.stop());
  return broker;
}
