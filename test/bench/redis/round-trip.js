// How `timeout` fares against the round trip, through a relay that delays each packet.
import 'reflect-metadata';
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { Redis } from 'ioredis';
import { PipelineProvider, ResilienceEvents, ResilienceModule } from 'nestjs-resilience-pipelines';
import { RedisStore } from 'nestjs-resilience-pipelines/redis';
import { startServer } from './server.js';

const host = '127.0.0.1';
const DURATION = 20_000;
const ROWS = [
  [2, 100],
  [30, 100],
  [70, 100],
  [95, 100],
  [120, 100],
  [120, 300],
  [300, 1000],
];

async function startRelay(port, roundTrip) {
  const server = net.createServer({ noDelay: true }, (near) => {
    const far = net.connect({ host, port, noDelay: true });
    const forward = (from, to) => {
      from.on('data', (data) => setTimeout(() => to.write(data), roundTrip / 2));
      from.on('error', () => {}).on('close', () => to.destroy());
    };
    forward(near, far);
    forward(far, near);
  });
  await once(server.listen(0, host), 'listening');
  return server;
}

async function measure(port, [roundTrip, timeout]) {
  const relay = await startRelay(port, roundTrip);
  const client = new Redis({ host, port: relay.address().port, lazyConnect: true });
  const store = new RedisStore(client, { timeout, onFailure: 'deny' });
  const api = { rateLimiter: { permitLimit: 1e6, window: '1s', shared: true } };
  const root = ResilienceModule.forRoot({ store, pipelines: { api }, env: false });
  const app = await NestFactory.createApplicationContext(root, { logger: false });
  const pipeline = app.get(PipelineProvider).get('api');
  let [calls, decided, outages] = [0, 0, 0];
  app.get(ResilienceEvents).events$.subscribe(({ name }) => name === 'OnStoreLost' && outages++);

  const pending = [];
  for (const end = Date.now() + DURATION; Date.now() < end; await sleep(20), calls++) {
    pending.push(pipeline.executeOutcome(() => {}).then(({ ok }) => ok && decided++));
  }
  await Promise.all(pending);
  await app.close();
  relay.close();
  return { roundTrip, timeout, outages, 'decided, %': Math.round((100 * decided) / calls) };
}

const server = await startServer();
const admin = new Redis(server.port, host);
const flushing = setInterval(() => void admin.script('FLUSH'), 2000);
console.table(await Promise.all(ROWS.map((row) => measure(server.port, row))));
clearInterval(flushing);
admin.disconnect();
await server.stop();
