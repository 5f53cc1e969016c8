// A service for `sigterm.spec.ts`, with one way in. It prints what becomes of each piece of work.
import 'reflect-metadata';
import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { ApolloDriver } from '@nestjs/apollo';
import { BullModule, Processor, WorkerHost } from '@nestjs/bullmq';
import { Controller, Get, Injectable, Module, Param } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Args, GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import { Ctx, EventPattern, Payload, Transport } from '@nestjs/microservices';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Fallback, ResilienceModule, Resilient } from 'nestjs-resilience-pipelines';

const { way, address, name, grace, seed } = JSON.parse(process.argv[2]);
const print = (what: string, id: unknown = '') => void writeSync(1, `${what} ${id}\n`);

/** Flaky, and gone once its destroy hook has run. */
@Injectable()
class Database {
  private isOpen = true;
  private state = seed;

  async save(id, table = 'handled') {
    const lot = (this.state = (this.state * 48271) % 0x7fffffff) / 0x7fffffff;
    await sleep(20);
    if (!this.isOpen) throw new Error('closed');
    if (table === 'handled' && lot < 0.4) {
      // Some ask for a wait that no grace can hold.
      const headers = lot < 0.04 ? { 'retry-after': '20' } : {};
      throw Object.assign(new Error('flaky'), { response: { status: 503, headers } });
    }
    print(table, id);
    return id;
  }

  onModuleDestroy() {
    this.isOpen = false;
  }
}

@Controller()
class Routes {
  constructor(private readonly database: Database) {}

  @Get('save/:id')
  @Resilient('save')
  async save(@Param('id') id: string) {
    return this.database.save(id);
  }
}

@Resolver()
class Queries {
  constructor(private readonly database: Database) {}

  @Query('save')
  @Resilient('save')
  async save(@Args('id') id: string) {
    return this.database.save(id);
  }
}

@Controller()
class Acknowledging {
  constructor(private readonly database: Database) {}

  @EventPattern(name)
  @Resilient('save')
  async save(@Payload() id, @Ctx() context) {
    await this.database.save(id);
    context.getChannelRef().ack(context.getMessage());
  }
}

@Controller()
class Storing {
  constructor(private readonly database: Database) {}

  @EventPattern(name)
  async receive(@Payload() id) {
    print('received', id);
    await this.save(id);
  }

  @Fallback({ method: 'store' })
  @Resilient('save')
  async save(id) {
    await this.database.save(id);
  }

  async store(id) {
    await this.database.save(id, 'stored');
  }
}

@Processor(name, { concurrency: 20 })
class Jobs extends WorkerHost {
  constructor(private readonly database: Database) {
    super();
  }

  @Resilient('save')
  async process(job) {
    await this.database.save(job.data);
  }
}

const [host, port] = address?.split(':') ?? [];
const gracefulShutdown = true;
const storing = (transport, options) => ({
  controllers: [Storing],
  microservice: { transport, options: { ...options, gracefulShutdown } },
});
const WAYS = {
  Express: () => ({ controllers: [Routes] }),
  Fastify: () => ({ controllers: [Routes], adapter: new FastifyAdapter() }),
  Apollo: () => ({
    imports: [
      GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs: 'type Query { save(id: ID): ID }' }),
    ],
    providers: [Queries],
  }),
  RabbitMQ: () => ({
    controllers: [Acknowledging],
    microservice: {
      transport: Transport.RMQ,
      options: { urls: [`amqp://${address}`], queue: name, noAck: false, prefetchCount: 20 },
    },
  }),
  NATS: () => storing(Transport.NATS, { servers: [address] }),
  MQTT: () => storing(Transport.MQTT, { url: `mqtt://${address}` }),
  Redis: () => storing(Transport.REDIS, { host, port }),
  BullMQ: () => ({
    imports: [
      BullModule.forRoot({ connection: { host, port } }),
      BullModule.registerQueue({ name }),
    ],
    providers: [Jobs],
  }),
};

const { imports = [], providers = [], controllers, adapter, microservice } = WAYS[way]();
const save = {
  retry: { maxRetryAttempts: Infinity, delay: 150, maxRetryAfter: '1m' },
  bulkhead: { permitLimit: 3, queueLimit: 10_000 },
};
const resilience = ResilienceModule.forRoot({ shutdown: { grace }, pipelines: { save } });

@Module({ imports: [resilience, ...imports], providers: [Database, ...providers], controllers })
class App {}

const options = { logger: false as const, abortOnError: false };
if (microservice) {
  const app = await NestFactory.createMicroservice(App, { ...microservice, ...options });
  await app.enableShutdownHooks().listen();
  print('ready');
} else if (way === 'BullMQ') {
  (await NestFactory.createApplicationContext(App, options)).enableShutdownHooks();
  print('ready');
} else {
  const app = await (adapter
    ? NestFactory.create(App, adapter, options)
    : NestFactory.create(App, options));
  await app.enableShutdownHooks().listen(0, '127.0.0.1');
  app.getHttpServer().on('request', ({ headers }) => print('accepted', headers['x-id']));
  print('ready', await app.getUrl());
}
