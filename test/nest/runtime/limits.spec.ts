import { Controller, Get, Injectable } from '@nestjs/common';
import { ExpressAdapter } from '@nestjs/platform-express';
import {
  Bulkhead,
  CircuitBreaker,
  PipelineProvider,
  RateLimit,
  ResilienceControl,
  ResilienceModule,
  Resilient,
} from 'nestjs-resilience-pipelines';
import { FakeClock } from '../../support/clock.js';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { never, ourLogs, serve, start, tripAtOnce } from '../../support/nest.js';

@Controller()
class Routes {
  gate: Promise<void> = Promise.resolve();

  @Get('rate') @RateLimit({ permitLimit: 1, window: '2500ms' }) async rate() {
    return 'ok';
  }
  @Get('slots') @Bulkhead({ permitLimit: 1 }) async slots() {
    await this.gate;
    return 'ok';
  }
}

describe.each([ExpressAdapter, FastifyAdapter])('limits on a route (%p)', (Adapter) => {
  const serveRoutes = (clock?) =>
    serve({ imports: [ResilienceModule.forRoot({ clock })], controllers: [Routes] }, new Adapter());

  it('answer 503 with Retry-After past the rate limit', async () => {
    const clock = new FakeClock();
    const { request } = await serveRoutes(clock);
    expect(await (await request('/rate')).text()).toBe('ok');
    const refused = await request('/rate');
    expect([refused.status, refused.headers.get('retry-after')]).toEqual([503, '3']);
    expect(await refused.json()).toMatchObject({ statusCode: 503, code: 'RATE_LIMITED' });
    await clock.advance('3s');
    expect(await (await request('/rate')).text()).toBe('ok');
  });

  it('answer 503 without Retry-After while the bulkhead is full', async () => {
    const { app, request } = await serveRoutes();
    let open;
    app.get(Routes).gate = new Promise((resolve) => (open = resolve));
    const running = app.get(Routes).slots();
    const refused = await request('/slots');
    expect([refused.status, refused.headers.get('retry-after')]).toEqual([503, null]);
    expect(await refused.json()).toMatchObject({ code: 'BULKHEAD_FULL' });
    open();
    await running;
    expect(await (await request('/slots')).text()).toBe('ok');
  });
});

describe('closing the application', () => {
  it.each([
    [{ rateLimiter: { permitLimit: 1, window: '1h', queueLimit: 5 } }, 'RATE_LIMITED'],
    [{ bulkhead: { permitLimit: 1, queueLimit: 5, queueTimeout: '1h' } }, 'BULKHEAD_FULL'],
  ])('refuses the calls queued in %j, in every partition', async (api, code) => {
    const clock = new FakeClock();
    const app = await start({ clock, pipelines: { api } });
    const pipeline = app.get(PipelineProvider).get('api');
    const call = (partition?) => pipeline.executeOutcome(never, { partition });
    void [call(), call('a')];
    const queued = [call(), call(), call('a')];
    await app.close();
    const outcomes = await Promise.all([...queued, call()]);
    expect(outcomes.map(({ error }) => error.code)).toEqual(Array(4).fill(code));
    expect(clock.pendingTimers).toBe(0);
  });
});

describe('a partitioned pipeline in a module', () => {
  @Injectable()
  class Tenants {
    @Resilient('api') async charge(tenant: string, fails = false) {
      if (fails) throw new Error(tenant);
      return 'ok';
    }
    @CircuitBreaker('api') async status(_tenant: string) {
      return 'ok';
    }
    @RateLimit('api') async search(_tenant: string) {
      return 'ok';
    }
  }

  async function setUp(permitLimit = 100) {
    const rateLimiter = { permitLimit, window: '1h' };
    const api = { partitionBy: ({ args }) => args[0], circuitBreaker: tripAtOnce, rateLimiter };
    const app = await start({ pipelines: { api } }, [Tenants]);
    const tenants = app.get(Tenants);
    const ask = (method, ...keys) =>
      Promise.all(keys.map((key) => tenants[method](key).catch(({ code }) => code)));
    await expect(tenants.charge('a', true)).rejects.toThrow('a');
    return { app, ask };
  }

  it('lends each partition to the decorators that name it', async () => {
    const { ask } = await setUp(1);
    expect(await ask('status', 'a', 'b')).toEqual(['CIRCUIT_OPEN', 'ok']);
    expect(await ask('search', 'a', 'b')).toEqual(['RATE_LIMITED', 'ok']);
  });

  it('isolates and closes present and future partitions', async () => {
    const { app, ask } = await setUp();
    await ask('charge', 'b');
    await app.get(ResilienceControl).isolate('api');
    expect(app.get(PipelineProvider).get('api').circuitStateOf('c')).toBe('isolated');
    expect(await ask('charge', 'a', 'b', 'c', undefined)).toEqual(
      Array(4).fill('CIRCUIT_ISOLATED'),
    );
    await app.get(ResilienceControl).close('api');
    expect(await ask('charge', 'a', 'b', 'c', 'd', undefined)).toEqual(Array(5).fill('ok'));
  });
});

describe('start-up', () => {
  const rate = { permitLimit: 1, window: '1s' };
  const warningsFor = async (api) => {
    await start({ pipelines: { api } });
    return ourLogs().flatMap(({ level, message }) => (level === 'warn' ? message : []));
  };

  it.each([
    ['rateLimiter.burst', { rateLimiter: { ...rate, burst: 5 } }],
    ['rateLimiter.queueTimeout', { rateLimiter: { ...rate, queueTimeout: '1s' } }],
    ['bulkhead.queueTimeout', { bulkhead: { queueTimeout: '1s' } }],
    ['hedging.delay', { totalTimeout: '2s', hedging: { delay: '1s', maxHedgedAttempts: 2 } }],
  ])('warns of a useless %s', async (path, api) => {
    expect(await warningsFor(api)).toEqual([expect.stringContaining(`pipelines.api.${path}`)]);
  });

  it('is quiet when those settings take effect', async () => {
    const queue = { queueLimit: 1, queueTimeout: '1s' };
    const rateLimiter = { ...rate, ...queue, algorithm: 'token-bucket', burst: 5 };
    const api = { totalTimeout: '2s', hedging: { delay: '1s' }, rateLimiter, bulkhead: queue };
    expect(await warningsFor(api)).toEqual([]);
  });
});
