// One replica: a Nest application in a process of its own, which does what its parent asks.
import 'reflect-metadata';
import process from 'node:process';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Cluster, Redis } from 'ioredis';
import {
  PipelineProvider,
  ResilienceControl,
  ResilienceEvents,
  ResilienceModule,
} from '../../lib/index.ts';
import { RedisStore } from '../../lib/redis/index.ts';

const { redis, store, ...options } = JSON.parse(process.argv[2]);
const client = Array.isArray(redis)
  ? new Cluster(redis, { lazyConnect: true })
  : new Redis(redis, { lazyConnect: true });

class App {}
const root = ResilienceModule.forRoot({ ...options, store: new RedisStore(client, store) });
Module({ imports: [root] })(App);
const app = await NestFactory.createApplicationContext(App, { logger: false, abortOnError: false });

const events = [];
app.get(ResilienceEvents).events$.subscribe(({ name }) => events.push(name));
const pipeline = (name) => app.get(PipelineProvider).get(name);
const resultOf = ({ ok, error }) => (ok ? 'ok' : (error.code ?? 'failed'));

const commands = {
  call(name, { times = 1, fail = false, partition } = {}) {
    const work = () => (fail ? Promise.reject(new Error('down')) : 'ok');
    const call = () => pipeline(name).executeOutcome(work, { partition }).then(resultOf);
    return Promise.all(Array.from({ length: times }, call));
  },
  admit(name, times) {
    const work = () =>
      events.findLast((it) => /^OnStore/.test(it)) === 'OnStoreLost' ? 'alone' : 'shared';
    const call = () =>
      pipeline(name)
        .execute(work)
        .catch(() => 'refused');
    return Promise.all(Array.from({ length: times }, call));
  },
  hold: (name) =>
    new Promise((resolve) => {
      const work = () => new Promise(() => resolve('held'));
      void pipeline(name).executeOutcome(work).then(resultOf).then(resolve);
    }),
  state: (name) => pipeline(name).circuitState,
  control: (method, ...args) => app.get(ResilienceControl)[method](...args),
  events: () => events,
  close: () => app.close(),
};

process.on('message', async ({ id, command, args }) => {
  const reply = { id };
  try {
    reply.result = await commands[command](...args);
  } catch (error) {
    reply.error = String(error);
  }
  if (process.connected) process.send(reply);
});
process.send({ id: 0 });
