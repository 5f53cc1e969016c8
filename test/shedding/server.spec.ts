import { AsyncLocalStorage } from 'node:async_hooks';
import { jest } from '@jest/globals';
import fastifyCors from '@fastify/cors';
import { Body, Controller, Get, Post, Query, Sse, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { WsAdapter } from '@nestjs/platform-ws';
import { WebSocketGateway } from '@nestjs/websockets';
import { PipelineProvider, ResilienceModule } from 'nestjs-resilience-pipelines';
import { ResilienceDashboardModule } from 'nestjs-resilience-pipelines/dashboard';
import { Priority, ResilienceSheddingModule } from 'nestjs-resilience-pipelines/shedding';
import { NEVER, startWith } from 'rxjs';
import { FakeClock } from '../support/clock.js';
import { compileModule, mistakes, never, serve } from '../support/nest.js';
import { until } from '../support/until.js';
import { overload, platforms, serveShedding } from './support.js';

const journal: string[] = [];
beforeEach(() => void (journal.length = 0));

const trace = new AsyncLocalStorage<string>();
const guard = { canActivate: () => journal.push('guard') > 0 };

@Controller()
class Shop {
  constructor(private readonly pipelines: PipelineProvider) {}

  @Post('checkout')
  @Priority('critical')
  checkOut(@Body() body) {
    journal.push('checkout');
    return body ?? {};
  }

  @Post('guarded')
  @UseGuards(guard)
  guarded() {}

  @Get('feed')
  @Priority('low')
  feed() {
    journal.push('feed');
    return trace.getStore();
  }

  @Get('pool')
  pool(@Query('as') name: string) {
    return this.pipelines.get('pool').execute(({ priority }) => {
      journal.push(`${name} ${priority}`);
      return name === 'stuck' ? never() : name;
    });
  }

  @Sse('events')
  events() {
    return NEVER.pipe(startWith({ data: 'hello' }));
  }
}

const controllers = [Shop];
const patient = { maxWait: '1m' };
const json = (body: string, headers = {}) => ({
  method: 'POST',
  headers: { 'content-type': 'application/json', ...headers },
  body,
});
const noting = (name) => (_request, _response, next) => {
  journal.push(name);
  next();
};

describe.each(platforms)('an overloaded server on %s', (_, adapter) => {
  it('refuses before middleware, body parsing and guards, with our usual body', async () => {
    const { send, shed } = await serveShedding(adapter(), {
      controllers,
      prepare: (app) => app.use(noting('main.ts')),
      middleware: noting('module'),
    });
    const relieve = overload();
    const refused = await send('/guarded', json('not JSON'));

    expect(journal).toEqual([]);
    expect(refused.status).toBe(503);
    expect(refused.headers['content-type']).toMatch(/^application\/json/);
    expect(JSON.parse(refused.body)).toEqual({
      statusCode: 503,
      code: 'OVERLOADED',
      message: 'The service is at capacity',
    });
    expect(shed).toMatchObject([
      { priority: 'normal', reason: 'queue-timeout', operationKey: 'Shop.guarded' },
    ]);

    relieve();
    expect((await send('/guarded', json('{}'))).status).toBe(201);
    expect(journal).toEqual(['main.ts', 'module', 'guard']);
  });

  it('spreads Retry-After', async () => {
    const { send } = await serveShedding(adapter(), { controllers });
    overload();
    const answers = await Promise.all(Array.from({ length: 80 }, () => send('/feed')));

    expect(new Set(answers.map((it) => it.headers['retry-after']))).toEqual(new Set('123'));
  });

  it.each([
    ['enableCors', { prepare: (app) => app.enableCors({ origin: ['http://shop.test'] }) }],
    ['the cors option', { appOptions: { cors: { origin: ['http://shop.test'] } } }],
  ])('gives a refusal the headers of %s', async (_, given) => {
    const { send, shed } = await serveShedding(adapter(), {
      controllers,
      middleware: noting('module'),
      ...given,
    });
    overload();
    const from = (origin) => send('/checkout', json('not JSON', { origin }));
    const [ours, other] = await Promise.all([from('http://shop.test'), from('http://other.test')]);
    const preflight = await send('/checkout', {
      method: 'OPTIONS',
      headers: { origin: 'http://shop.test', 'access-control-request-method': 'POST' },
    });

    expect([ours.status, other.status, preflight.status]).toEqual([503, 503, 204]);
    expect(ours.headers['access-control-allow-origin']).toBe('http://shop.test');
    expect(shed).toHaveLength(2);
    expect(other.headers).not.toHaveProperty('access-control-allow-origin');
    expect(journal).toEqual([]);
  });

  it('serves waiting requests by priority, with their whole bodies', async () => {
    const prepare = (app) => app.use((request, ...rest) => noting(request.url)(request, ...rest));
    const given = { controllers, prepare, shedding: patient };
    const { send, arrived } = await serveShedding(adapter(), given);
    const relieve = overload();
    const feed = send('/feed');
    await until(() => arrived.length === 1);
    const body = JSON.stringify({ note: 'x'.repeat(90_000) });
    const checkout = send('/checkout', json(body));
    await until(() => arrived.length === 2);
    relieve();

    expect((await checkout).body).toBe(body);
    expect((await feed).status).toBe(200);
    expect(journal.filter((it) => it.startsWith('/'))).toEqual(['/checkout', '/feed']);
  });

  it('drops a request whose client has left', async () => {
    const { send, arrived, shed } = await serveShedding(adapter(), {
      controllers,
      shedding: patient,
    });
    const relieve = overload();
    const gone = send('/feed');
    await until(() => arrived.length === 1);
    gone.leave();
    await expect(gone).rejects.toThrow('socket hang up');
    const next = send('/checkout', json('{}'));
    await until(() => arrived.length === 2);
    relieve();
    await next;

    expect(journal).toEqual(['checkout']);
    expect(shed).toMatchObject([{ priority: 'low', reason: 'client-left' }]);
  });

  it('goes on with each request in its own async context', async () => {
    const { app, send, arrived } = await serveShedding(adapter(), {
      controllers,
      shedding: patient,
    });
    // As tracing libraries do.
    const server = app.getHttpServer();
    const emit = server.emit.bind(server);
    server.emit = (name, ...args) => trace.run(args[0]?.url, () => emit(name, ...args));
    const relieve = overload();
    const answers = Promise.all([send('/feed?a'), send('/feed?b')]);
    await until(() => arrived.length === 2);
    relieve();

    expect((await answers).map(({ body }) => body)).toEqual(['/feed?a', '/feed?b']);
  });

  it('serves what is parked before the destroy hooks run', async () => {
    const hook = {
      provide: 'pool',
      useValue: { onModuleDestroy: () => journal.push('destroyed') },
    };
    const given = { controllers, providers: [hook], shedding: patient };
    const { app, send, arrived } = await serveShedding(adapter(), given);
    const relieve = overload();
    const feed = send('/feed');
    await until(() => arrived.length === 1);
    const closing = app.close();
    setTimeout(relieve, 50);
    await closing;

    expect((await feed).status).toBe(200);
    expect(journal).toEqual(['feed', 'destroyed']);
  });

  it('refuses what is still parked when the destroy hooks are about to run', async () => {
    const given = { controllers, shedding: patient, resilience: { shutdown: { grace: 20 } } };
    const { app, send, arrived, shed } = await serveShedding(adapter(), given);
    overload();
    const feed = send('/feed');
    await until(() => arrived.length === 1);
    const closing = app.close();

    expect((await feed).status).toBe(503);
    await closing;
    expect(shed).toMatchObject([{ reason: 'closing' }]);
  });

  it('lets open event streams take no room, and leaves WebSockets and the dashboard alone', async () => {
    @WebSocketGateway()
    class Gateway {}
    const { origin, send } = await serveShedding(adapter(), {
      controllers,
      providers: [Gateway],
      imports: [ResilienceDashboardModule.forRoot({ path: 'ops', guard })],
      shedding: patient,
      appOptions: { forceCloseConnections: true },
      prepare: (app) => app.useWebSocketAdapter(new WsAdapter(app)),
    });
    const stop = new AbortController();
    const open = () => fetch(`${origin}/events`, { signal: stop.signal });
    await Promise.all(Array.from({ length: 100 }, open));
    expect((await send('/feed')).status).toBe(200);

    overload();
    const socket = new WebSocket(origin.replace('http', 'ws'));
    await until(() => socket.readyState === WebSocket.OPEN);
    expect((await send('/ops')).status).toBe(200);
    socket.close();
    stop.abort();
  });

  it('only reports with observeOnly', async () => {
    const shedding = { observeOnly: true };
    const { send, shed } = await serveShedding(adapter(), { controllers, shedding });
    overload();

    expect((await send('/feed')).status).toBe(200);
    await until(() => shed.length > 0);
    expect(shed).toMatchObject([{ priority: 'low', observeOnly: true }]);
    expect(journal).toEqual(['feed']);
  });

  describe('with propagation', () => {
    const pipelines = { pool: { bulkhead: { permitLimit: 1, queueLimit: 5 } } };
    const resilience = { propagation: true, pipelines, shutdown: { grace: 0 } };
    const priority = ({ headers }) => headers.tier;

    it("has a full pool serve an important request's call first", async () => {
      const given = { controllers, resilience, shedding: { ...patient, priority } };
      const { app, send } = await serveShedding(adapter(), given);
      const pool = app.get(PipelineProvider).get('pool');
      const holder = Promise.withResolvers<void>();
      void pool.execute(() => holder.promise);
      const entered = jest.spyOn(pool, 'execute');
      const answers = [];
      for (const tier of ['low', 'normal', 'critical']) {
        answers.push(send('/pool?as=call', { headers: { tier } }));
        await until(() => entered.mock.calls.length === answers.length);
      }
      holder.resolve();
      await Promise.all(answers);

      expect(journal).toEqual(['call critical', 'call normal', 'call low']);
    });

    it("counts the wait against the request's deadline", async () => {
      const clock = new FakeClock();
      const given = { controllers, resilience: { ...resilience, clock }, shedding: patient };
      const { send, arrived } = await serveShedding(adapter(), given);
      const relieve = overload();
      const answer = send('/pool?as=stuck', { headers: { 'x-timeout-ms': '10000' } });
      await until(() => arrived.length === 1);
      setTimeout(relieve, 100);
      await until(() => journal.length === 1);
      await clock.advance(9910);

      expect((await answer).status).toBe(504);
    });
  });

  it('works in a testing module whose clock stands still', async () => {
    const imports = [
      ResilienceModule.forRoot({ clock: new FakeClock() }),
      ResilienceSheddingModule.forRootAsync({ useFactory: () => ({ maxWait: '30s' }) }),
    ];
    const { request } = await serve({ imports, controllers }, adapter());
    const answers = await Promise.all(Array.from({ length: 100 }, () => request('/feed')));

    expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([200]));
  });

  it('refuses in a testing module before its body parser', async () => {
    const imports = [ResilienceModule.forRoot(), ResilienceSheddingModule.forRoot({ maxWait: 50 })];
    const { request } = await serve({ imports, controllers }, adapter());
    overload();

    expect((await request('/checkout', json('not JSON'))).status).toBe(503);
  });
});

it("gives a refusal the headers of Fastify's own CORS plugin", async () => {
  const prepare = (app) => app.register(fastifyCors, { origin: 'http://shop.test' });
  const { send } = await serveShedding(new FastifyAdapter(), { controllers, prepare });
  overload();

  expect(await send('/checkout', json('not JSON', { origin: 'http://shop.test' }))).toMatchObject({
    status: 503,
    headers: { 'access-control-allow-origin': 'http://shop.test', 'x-request-shed': 'critical' },
  });
  expect(journal).toEqual([]);
});

it('keeps a CORS policy that Express has for one path off the others', async () => {
  const { default: cors } = await import('cors');
  const prepare = (app) => app.use('/public', cors());
  const { send } = await serveShedding(new ExpressAdapter(), { controllers, prepare });
  overload();
  const { status, headers } = await send('/feed', { headers: { origin: 'http://other.test' } });

  expect(status).toBe(503);
  expect(headers).not.toHaveProperty('access-control-allow-origin');
});

describe('start-up', () => {
  const root = () => ResilienceModule.forRoot();
  const shedding = (options?) => ResilienceSheddingModule.forRoot(options);

  it.each([
    [() => [shedding()], 'needs a global ResilienceModule.forRoot()'],
    [() => [root(), shedding(), shedding({ maxWait: '1s' })], 'is registered twice'],
    [() => [root(), shedding({ maxWait: 1 })], /maxWait: expected .* at least 50 ms, found 1/],
    [() => [root(), shedding({ maxwait: '1s' })], /maxwait.*maxWait/],
    [() => [root(), shedding({ priority: 'high' })], /priority: expected a function/],
  ])('names mistake %#', async (imports, message) => {
    expect(await mistakes(compileModule({ imports: imports() }))).toMatch(message);
  });

  it('lets a worker without an HTTP server share the module', async () => {
    const module = { module: class Worker {}, imports: [root(), shedding()], controllers };
    const app = await NestFactory.createApplicationContext(module, { logger: false });

    expect(app.get(Shop).feed()).toBeUndefined();
    await app.close();
  });
});
