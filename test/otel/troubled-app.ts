import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { PipelineProvider, ResilienceModule } from 'nestjs-resilience-pipelines';
import { ResilienceSheddingModule } from 'nestjs-resilience-pipelines/shedding';
import { MetricsModule } from '../../sample-app/src/metrics/metrics.module.js';
import { Shedder } from '../../lib/shedding/shedder.js';
import { hang } from '../support/calls.js';
import { FakeClock } from '../support/clock.js';

/** Serves `/metrics` with an overload, and a stuck, a saturated and a denied pipeline, which the sample never has. */
export async function startTroubledApp(store) {
  const clock = new FakeClock();
  const pipelines = {
    stuck: {},
    denied: {},
    saturated: { rateLimiter: { permitLimit: 1, window: '1h', queueLimit: 1 } },
  };
  const shedding = ResilienceSheddingModule.forRoot({ maxWait: 50 });
  @Module({
    imports: [ResilienceModule.forRoot({ clock, store, pipelines }), MetricsModule, shedding],
  })
  class TroubledModule {}

  const app = await NestFactory.create(TroubledModule, { logger: ['fatal'] });
  await app.listen(0, '127.0.0.1');
  const run = (name, work) => app.get(PipelineProvider).get(name).executeOutcome(work);
  void run('stuck', hang);
  await run('saturated', () => 1);
  void run('saturated', () => 1);
  for (let i = 0; i < 3; i++) await run('denied', () => new Response(null, { status: 401 }));
  await clock.advance('1m');
  // Only this application finds no room. Its `/metrics` is never shed.
  app.get(Shedder).queue['pace'].hasRoom = () => false;
  return app;
}
