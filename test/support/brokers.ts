import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { temporaryFolder } from './folder.js';
import { needing } from './needing.js';
import { freePorts } from './ports.js';
import { until } from './until.js';

export const { describe: describeWithNats } = needing('nats-server');
export const { describe: describeWithMqtt } = needing('mosquitto');
export const { describe: describeWithKafka } = needing('kcat');

/** A broker on loopback for the enclosing `describe`. `listening` finds its address in its log. */
function useBroker(command: (port: number, folder: string) => string[], listening: RegExp) {
  const broker = { address: '' };
  let child: ChildProcess;
  let folder: string;
  beforeAll(async () => {
    folder = temporaryFolder();
    const [program, ...args] = command((await freePorts(1))[0], folder);
    let log = '';
    child = spawn(program, args);
    child.stderr.on('data', (text) => (log += text));
    const { port } = await until(() => listening.exec(log)?.groups);
    broker.address = `127.0.0.1:${port}`;
  });
  afterAll(async () => {
    if (child.kill('SIGKILL')) await once(child, 'exit');
    fs.rmSync(folder, { recursive: true, force: true });
  });
  return broker;
}

export const useNats = () =>
  useBroker(
    (port) => ['nats-server', '--addr', '127.0.0.1', '--port', String(port)],
    /client connections on 127\.0\.0\.1:(?<port>\d+)[^]*ready/,
  );

export const useMqtt = () =>
  useBroker((port, folder) => {
    const file = path.join(folder, 'mosquitto.conf');
    fs.writeFileSync(file, `listener ${port} 127.0.0.1\nallow_anonymous true\n`);
    return ['mosquitto', '-c', file];
  }, /on port (?<port>\d+)[^]*running/);

/** librdkafka's mock cluster, which lives for as long as kcat waits for input. Its topics have 4 partitions. */
export const useKafka = () =>
  useBroker(
    () => ['kcat', '-P', '-t', 'idle', '-b', 'unused', '-X', 'test.mock.num.brokers=1'],
    /replaced with 127\.0\.0\.1:(?<port>\d+)/,
  );
