import fs from 'node:fs';
import path from 'node:path';
import { RedisServer } from '../../support/redis.js';
import {
  NAME,
  nest10WithPeers,
  nest12WithPeers,
  nest12WithValkey,
  node,
  NODENEXT,
  tsc,
} from './projects.js';

const program = (library: string, port: number) => `
  import 'reflect-metadata';
  import { Module } from '@nestjs/common';
  import { NestFactory } from '@nestjs/core';
  import { Cluster, Redis } from '${library}';
  import { PipelineProvider, ResilienceModule } from '${NAME}';
  import { RedisStore } from '${NAME}/redis';

  const address = { host: '127.0.0.1', port: ${port} };
  export const onCluster = new RedisStore(new Cluster([address], { lazyConnect: true }));
  // @ts-expect-error Options are no client.
  export const onOptions = () => new RedisStore(address);
  // @ts-expect-error Nor is a client of another library.
  export const onOther = () => new RedisStore({ options: {}, duplicate() {} });

  const client = new Redis({ ...address, lazyConnect: true });
  const store = new RedisStore(client, { timeout: '5s', onFailure: 'deny' });
  const pipelines = { api: { rateLimiter: { permitLimit: 1, window: 3_600_000, shared: true } } };
  class App {}
  Module({ imports: [ResilienceModule.forRoot({ store, pipelines })] })(App);
  const app = await NestFactory.createApplicationContext(App, { logger: false });
  const call = () => app.get(PipelineProvider).get('api').executeOutcome(() => 1);
  console.log((await call()).ok, (await call()).ok);`;

describe.each([
  { title: 'ioredis 5', library: 'ioredis', install: nest10WithPeers },
  { title: 'ioredis 6', library: 'ioredis', install: nest12WithPeers },
  { title: 'iovalkey', library: 'iovalkey', install: nest12WithValkey },
])('an application whose only Redis client is $title', ({ library, install }) => {
  const server = new RedisServer();
  beforeAll(() => server.start());
  afterAll(() => server.stop());

  it('type-checks without skipLibCheck, keeps a limit in Redis, and exits', async () => {
    const home = await install();
    const installed = fs.readdirSync(path.join(home, 'node_modules'));
    expect(installed.filter((name) => /^io(redis|valkey)$/.test(name))).toEqual([library]);
    fs.writeFileSync(path.join(home, 'store.mts'), program(library, server.port));

    await tsc(home, ...NODENEXT, 'store.mts');

    expect(await node(home, 'store.mjs')).toBe('true false\n');
  });
});
