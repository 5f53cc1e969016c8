import { inspect } from 'node:util';
import { Redis } from 'ioredis';
import {
  createPipeline,
  PipelineProvider,
  ResilienceControl,
  ResilienceModule,
} from 'nestjs-resilience-pipelines';
import { RedisStore } from 'nestjs-resilience-pipelines/redis';
import { ResilienceTestingModule } from 'nestjs-resilience-pipelines/testing';
import { compileModule, mistakes, ourLogs, start } from '../support/nest.js';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { redisStore } from '../support/stores.js';
import { until } from '../support/until.js';

const rateLimiter = { permitLimit: 1, window: '1h', shared: true } as const;
const call = (app, work = () => {}) =>
  app
    .get(PipelineProvider)
    .get('api')
    .executeOutcome(work)
    .then(({ ok }) => ok);

describe('shared state without a store', () => {
  it.each([
    ['circuitBreaker.shared', { circuitBreaker: { shared: true } }],
    ['rateLimiter.shared', { rateLimiter }],
    ['bulkhead.shared', (builder) => builder.addBulkhead({ shared: true })],
    ['retry.budget.shared', { retry: { budget: { shared: true } } }],
    ['hedging.budget.shared', { hedging: { budget: { shared: true } } }],
  ])('is refused at %s, with the fix', async (path, api) => {
    const message = await mistakes(start({ pipelines: { api } }));
    expect(message).toContain(`pipelines.api.${path}: needs a store`);
    expect(message).toContain('new RedisStore(client)');
    expect(() => createPipeline(api)).toThrow(`${path}: needs a store`);
  });

  it('is refused in a reload', async () => {
    const app = await start({ pipelines: { api: { bulkhead: true } } });
    const update = app.get(ResilienceControl).update('api', { bulkhead: { shared: true } });
    expect(await mistakes(update)).toContain('needs a store');
  });
});

describe('a store that is set up wrongly', () => {
  const client = new Redis({ lazyConnect: true, password: 'secret' });

  it.each([
    [{ prefix: '{app}' }, 'RedisStore.prefix'],
    [{ prefix: '' }, 'RedisStore.prefix'],
    [{ timeout: 0 }, 'RedisStore.timeout'],
    [{ timeout: Infinity }, 'RedisStore.timeout'],
    [{ onFailure: 'open' }, 'RedisStore.onFailure'],
    [{ timeOut: 5 }, 'did you mean timeout'],
  ])('refuses %j', (options, expected) => {
    expect(() => new RedisStore(client, options)).toThrow(expected);
  });

  it('refuses a URL for a client, without repeating it', () => {
    expect(() => new RedisStore('redis://:secret@host')).toThrow(/^(?!.*secret).*ioredis/s);
  });

  it('refuses a client for a store, without printing its password', async () => {
    const message = await mistakes(start({ store: client }));
    expect(message).toContain('new RedisStore(client)');
    expect(message + inspect(new RedisStore(client), { depth: 9 })).not.toContain('secret');
  });
});

describeWithRedis("a RedisStore and the user's client", () => {
  const redis = useRedis();
  const connections = async () => (await redis.admin.client('LIST')).trim().split('\n').length;

  it('closes its own connections, and leaves the client as it was', async () => {
    const client = redis.client();
    await client.ping();
    const [before, listeners] = [await connections(), client.eventNames()];
    const app = await start({ store: new RedisStore(client), pipelines: { api: { rateLimiter } } });
    expect(await connections()).toBe(before + 2);
    await app.close();
    await until(async () => (await connections()) === before);
    expect(await client.ping()).toBe('PONG');
    expect(client.eventNames()).toEqual(listeners);
  });

  it('closes them when start-up fails', async () => {
    const before = await connections();
    await mistakes(start({ store: redisStore(redis), pipelines: { api: { retyr: true } } }));
    const app = await start({ store: redisStore(redis) });
    await app.close();
    await until(async () => (await connections()) === before);
  });

  it('waits for a call in flight to give back its slot', async () => {
    const options = { pipelines: { api: { bulkhead: { permitLimit: 1, shared: true } } } };
    const [closing, other] = [
      await start({ ...options, store: redisStore(redis) }),
      await start({ ...options, store: redisStore(redis) }),
    ];
    let finish;
    const inFlight = call(closing, () => new Promise((resolve) => (finish = resolve)));
    await until(() => finish !== undefined);
    const closed = closing.close();
    expect(await call(other)).toBe(false);
    finish();
    await Promise.all([inFlight, closed]);
    expect(await call(other)).toBe(true);
  });

  it.each([
    { keyPrefix: 'shop:' },
    { db: 3 },
    { protocol: 2 },
    { replyMapping: 'resp3' },
    { stringNumbers: true, enableAutoPipelining: true, enableOfflineQueue: false },
  ])('works on a client with %j', async (clientOptions) => {
    const replica = () =>
      start({
        store: new RedisStore(redis.client({ lazyConnect: true, ...clientOptions }), {
          timeout: '5s',
        }),
        pipelines: { api: { rateLimiter, circuitBreaker: { shared: true } } },
      });
    const [one, two] = [await replica(), await replica()];
    expect([await call(one), await call(two)]).toEqual([true, false]);
    await one.get(ResilienceControl).isolate('api');
    await until(() => two.get(PipelineProvider).get('api').circuitState === 'isolated');
  });

  it('needs no more rights than the docs list, and names the cause when it lacks them', async () => {
    const commands = ['+@connection', '+info', '+eval', '+evalsha', '+time', '+@read', '+@write'];
    const rules = ['on', '>right', '~shop:*', '&shop:*', '+publish', '+subscribe', ...commands];
    await redis.admin.acl('SETUSER', 'shop', ...rules);
    const replica = (password) =>
      start({
        store: redisStore(
          redis,
          { prefix: 'shop', onFailure: 'deny' },
          { username: 'shop', password },
        ),
        pipelines: {
          api: { rateLimiter, circuitBreaker: { shared: true }, bulkhead: { shared: true } },
        },
      });
    expect(await call(await replica('right'))).toBe(true);
    expect(ourLogs().filter(({ level }) => level === 'error')).toEqual([]);
    await replica('wrong');
    expect(ourLogs().at(-1).message).toMatch(/OnStoreLost.*WRONGPASS/);
  });

  it('is replaced by a MemoryStore under ResilienceTestingModule', async () => {
    const root = ResilienceModule.forRoot({
      store: redisStore(redis),
      pipelines: { api: { rateLimiter } },
    });
    const app = await (await compileModule({ imports: [root, ResilienceTestingModule] })).init();
    expect([await call(app), await call(app)]).toEqual([true, false]);
    expect(await redis.admin.keys('*')).toEqual([]);
  });
});
