import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { Redis } from 'ioredis';
import { PipelineProvider, ResilienceControl, ResilienceModule } from 'nestjs-resilience-pipelines';
import { RedisStore } from 'nestjs-resilience-pipelines/redis';
import { load, machineTime } from '../support/load.js';
import { serve } from '../support/processes.js';

const work = async () => 1;
const fail = () => Promise.reject(new Error('down'));

async function startApplication({ port, prefix, definition, count = 1 }) {
  // Under 'deny', a call that Redis did not decide fails the run instead of flattering it.
  const options = { prefix, onFailure: 'deny', timeout: 2000 };
  const store = port && new RedisStore(new Redis(port, '127.0.0.1'), options);
  const names = Array.from({ length: count }, (_, index) => `p${index}`);
  const pipelines = Object.fromEntries(names.map((name) => [name, definition]));
  const module = ResilienceModule.forRoot({ pipelines, store, env: false });
  const app = await NestFactory.createApplicationContext(module, { logger: false });
  const provider = app.get(PipelineProvider);
  return {
    control: app.get(ResilienceControl),
    pipelines: names.map((name) => provider.get(name)),
  };
}

await serve(async (options) => {
  const { control, pipelines } = await startApplication(options);
  const [first] = pipelines;
  return {
    load: (terms) => load(() => first.execute(work), terms),

    /** Calls every pipeline every 10 ms, which is enough for each to have a batch to send. */
    async trickle({ ms }) {
      for (const end = performance.now() + ms; performance.now() < end; await sleep(10)) {
        await Promise.all(pipelines.map((pipeline) => pipeline.execute(work)));
      }
    },

    async addIdleReplicas(count) {
      await control.update('p0', { timeout: '5s' });
      await control.isolate('p0');
      for (let added = 0; added < count; added++) await startApplication(options);
    },

    /** Gives when this replica's last failure ended, and when it saw the circuit open. */
    async failAndWatch({ index, failures }) {
      const pipeline = pipelines[index];
      for (let count = 0; count < failures; count++) await pipeline.executeOutcome(fail);
      const failedAt = machineTime();
      while (pipeline.circuitState !== 'open') {
        if (machineTime() - failedAt > 5000) throw new Error('The circuit did not open');
        await sleep(1);
      }
      return { failedAt, openAt: machineTime() };
    },
  };
});
