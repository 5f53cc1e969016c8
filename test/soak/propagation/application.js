// An HTTP application with propagation on. Its one route has no pipeline of its own.
import 'reflect-metadata';
import { All, Controller, Module, Req, Res } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { MemoryStore, ResilienceControl, ResilienceModule } from 'nestjs-resilience-pipelines';
import { count, fail } from '../ledger.js';
import { SLOTS } from './work.js';

const ADAPTERS = {
  Express: async () => new (await import('@nestjs/platform-express')).ExpressAdapter(),
  Fastify: async () => new (await import('@nestjs/platform-fastify')).FastifyAdapter(),
};

// No timeout ends a wait in these queues, so a deadlock stays and is seen.
const bulkhead = { permitLimit: SLOTS, queueLimit: 10_000 };
const dedupe = { key: ({ operationKey }) => operationKey };

const pipelines = {
  plain: { timeout: '1h' },
  hurried: { timeout: 8 },
  pool: { bulkhead },
  sharedPool: { bulkhead: { ...bulkhead, shared: true } },
  poolFlights: { dedupe },
  sharedPoolFlights: { dedupe },
  retried: { retry: { maxRetryAttempts: 2, delay: 1, onRetry: () => count('retry') } },
  hedged: { hedging: { delay: 2, onHedging: () => count('hedge') } },
  breaker: {
    circuitBreaker: {
      consecutiveFailures: 2,
      breakDuration: 5,
      onClosed: () => count('probe closed the circuit'),
    },
  },
};

/** Gives every pipeline that has state a new strategy, which must take that state over. */
export async function reload(app, round) {
  const control = app.get(ResilienceControl);
  for (const name of ['pool', 'sharedPool'])
    await control.update(name, { bulkhead: { queueLimit: bulkhead.queueLimit + round } });
  await control.update('breaker', { circuitBreaker: { breakDuration: 5 + (round % 2) } });
  await control.update('retried', { retry: { delay: round % 2 } });
  count('reload');
}

/** @param serve Is given Node's own request and response. */
export async function start(adapter, serve) {
  class Jobs {
    run(request, response) {
      return serve(request.raw ?? request, response.raw ?? response);
    }
  }
  const { prototype } = Jobs;
  Req()(prototype, 'run', 0);
  Res({ passthrough: true })(prototype, 'run', 1);
  All()(prototype, 'run', Object.getOwnPropertyDescriptor(prototype, 'run'));
  Controller('jobs')(Jobs);

  class AppModule {}
  const options = { pipelines, store: new MemoryStore(), env: false, propagation: true };
  Module({ imports: [ResilienceModule.forRoot(options)], controllers: [Jobs] })(AppModule);
  const quiet = () => {};
  const error = (message, ...rest) => {
    if (rest.at(-1) === 'ExceptionsHandler') fail('Nest logged an unhandled error', message);
  };
  const logger = { log: quiet, warn: quiet, error, fatal: quiet };
  const server = await ADAPTERS[adapter]();
  const app = await NestFactory.create(AppModule, server, { logger, abortOnError: false });
  // Idle connections stay, so that whatever they hold of earlier requests is seen.
  app.getHttpServer().keepAliveTimeout = 0;
  await app.listen(0, '127.0.0.1');
  return app;
}
