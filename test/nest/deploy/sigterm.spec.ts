import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ClientProxyFactory, Transport } from '@nestjs/microservices';
import { Queue } from 'bullmq';
import { build } from 'esbuild';
import { seeded } from '../../bench/harm/scenarios.js';
import { describeWithMqtt, describeWithNats, useMqtt, useNats } from '../../support/brokers.js';
import { decorators } from '../../support/decorators.js';
import { describeWithRabbitMq, useRabbitMq } from '../../support/rabbitmq.js';
import { describeWithRedis, useRedis } from '../../support/redis.js';
import { until } from '../../support/until.js';

const GRACE = 500;
const SEEDS = [1, 2];
const folder = path.resolve('.cache', `service-${process.pid}`);

beforeAll(async () => {
  await build({
    entryPoints: [path.join(import.meta.dirname, 'service.ts')],
    outfile: path.join(folder, 'service.mjs'),
    alias: { 'nestjs-resilience-pipelines': './lib/index.ts' },
    bundle: true,
    packages: 'external',
    format: 'esm',
    platform: 'node',
    plugins: [decorators],
  });
}, 120_000);
afterAll(() => fs.rmSync(folder, { recursive: true, force: true }));

/** Sends the service more than it can handle until it has exited, with a SIGTERM at a seeded moment. */
async function deploy(settings, send: (id: string, url: string) => unknown) {
  const script = path.join(folder, 'service.mjs');
  const child = spawn(process.execPath, [script, JSON.stringify({ grace: GRACE, ...settings })]);
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  const closed = once(child, 'close');
  const isRunning = () => child.exitCode === null && child.signalCode === null;
  const printed = (what) => [...output.matchAll(RegExp(`^${what} (.*)$`, 'gm'))].map((it) => it[1]);
  const sent: string[] = [];
  try {
    await until(() => printed('ready').length > 0 || !isRunning(), 60_000);
    const load = (async () => {
      for (; isRunning(); await sleep(6)) {
        await send(sent[sent.push(`id${sent.length}`) - 1], printed('ready')[0]);
      }
    })();
    await until(() => printed('handled').length > 0 || !isRunning());
    await sleep(200 + 800 * seeded(settings.seed)());
    const before = printed('handled').length;
    child.kill('SIGTERM');
    // Far below the 20 s that some calls wait, and wide enough for a busy machine.
    const ended = await Promise.race([closed, sleep(8000, 'still running', { ref: false })]);
    expect([ended, output.match(/^(?!ready|accepted|handled|stored|received).+/gm)]).toEqual([
      [null, 'SIGTERM'],
      null,
    ]);
    expect(printed('handled').length).toBeGreaterThan(before);
    await load;
    return { sent, printed };
  } finally {
    child.kill('SIGKILL');
  }
}

const missing = (ids: string[], ...found: string[][]) => [
  ...new Set(ids).difference(new Set(found.flat())),
];

/** Each has a connection of its own, so that a reset is never that of an idle one. */
function ask(
  id: string,
  url: string,
  body?: object,
): Promise<{ status?; retryAfter?; text?; code? }> {
  const options = {
    agent: false,
    method: body ? 'POST' : 'GET',
    headers: { 'content-type': 'application/json', 'x-id': id },
  };
  return new Promise((resolve) => {
    http
      .request(url, options, async (response) => {
        const text = Buffer.concat(await response.toArray()).toString();
        resolve({ status: response.statusCode, retryAfter: response.headers['retry-after'], text });
      })
      .on('error', resolve)
      .end(body && JSON.stringify(body));
  });
}

describe.each(SEEDS)('a SIGTERM under load (seed %i)', (seed) => {
  it.each(['Express', 'Fastify', 'Apollo'])(
    'leaves each request of %s a true answer',
    async (way) => {
      const answers = new Map();
      const { printed } = await deploy({ way, seed, name: 'save' }, (id, url) => {
        const query = { query: `{ save(id: "${id}") }` };
        answers.set(
          id,
          way === 'Apollo' ? ask(id, `${url}/graphql`, query) : ask(id, `${url}/save/${id}`),
        );
      });
      const kinds = new Set();
      for (const [id, answer] of answers) {
        const { status, retryAfter, text = '', code } = await answer;
        const isHandled = printed('handled').includes(id);
        const says503 =
          way === 'Apollo'
            ? text.includes('"retryAfterSeconds":1')
            : status === 503 && retryAfter === '1';
        if (isHandled && status === 200 && text.includes(id)) kinds.add('served');
        else if (!isHandled && says503) kinds.add('sent elsewhere');
        else if (!printed('accepted').includes(id) && code) continue;
        else kinds.add(JSON.stringify({ id, isHandled, status, text, code }));
      }
      expect([...kinds].sort()).toEqual(['sent elsewhere', 'served']);
    },
    90_000,
  );
});

/** For transports that deliver an event once. */
function storesEvents(way: string, address: () => string, client: (address: string) => object) {
  it.each(SEEDS)(
    'handles or stores each event that it has received (seed %i)',
    async (seed) => {
      const name = randomUUID();
      const sender = ClientProxyFactory.create(client(address()) as any);
      await sender.connect();
      try {
        const { printed } = await deploy(
          { way, seed, name, address: address() },
          (id) => void sender.emit(name, id),
        );
        expect(missing(printed('received'), printed('handled'), printed('stored'))).toEqual([]);
        expect(printed('stored')).not.toEqual([]);
      } finally {
        await sender.close();
      }
    },
    90_000,
  );
}

describeWithNats('a SIGTERM to a NATS consumer', () => {
  const broker = useNats();
  storesEvents(
    'NATS',
    () => broker.address,
    (it) => ({ transport: Transport.NATS, options: { servers: [it] } }),
  );
});

describeWithMqtt('a SIGTERM to an MQTT consumer', () => {
  const broker = useMqtt();
  storesEvents(
    'MQTT',
    () => broker.address,
    (it) => ({ transport: Transport.MQTT, options: { url: `mqtt://${it}` } }),
  );
});

describeWithRedis('a SIGTERM to a consumer on Redis', () => {
  const redis = useRedis();
  const address = () => `${redis.host}:${redis.port}`;
  const connection = () => ({ host: redis.host, port: redis.port });
  storesEvents('Redis', address, () => ({ transport: Transport.REDIS, options: connection() }));

  it.each(SEEDS)(
    'fails no BullMQ job, and leaves none active (seed %i)',
    async (seed) => {
      const name = randomUUID();
      const queue = new Queue(name, { connection: connection() });
      try {
        const settings = { way: 'BullMQ', seed, name, address: address() };
        const { sent, printed } = await deploy(settings, (id) => queue.add('save', id));
        const left = (await queue.getJobs(['waiting', 'delayed'])).map(({ data }) => data);
        expect(missing(sent, printed('handled'), left)).toEqual([]);
        expect(await queue.getDelayedCount()).toBeGreaterThan(0);
      } finally {
        await queue.close();
      }
    },
    90_000,
  );
});

describeWithRabbitMq('a SIGTERM to a RabbitMQ consumer', () => {
  const broker = useRabbitMq();

  it.each(SEEDS)(
    'leaves with the broker what it has not handled (seed %i)',
    async (seed) => {
      const name = randomUUID();
      const { admin } = broker;
      const { sent, printed } = await deploy(
        { way: 'RabbitMQ', seed, name, address: new URL(broker.url).host },
        (data) => admin.sendToQueue(name, Buffer.from(JSON.stringify({ pattern: name, data }))),
      );
      const left = [];
      await admin.consume(name, ({ content }) => left.push(JSON.parse(content).data), {
        noAck: true,
      });
      await until(() => missing(sent, printed('handled'), left).length === 0);
      expect(left).not.toEqual([]);
    },
    90_000,
  );
});
