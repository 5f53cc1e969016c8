import { setTimeout as sleep } from 'node:timers/promises';
import * as fc from 'fast-check';
import { PipelineProvider, ResilienceControl } from 'nestjs-resilience-pipelines';
import { flaky, start, strategiesOf } from '../support/nest.js';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { redisStore } from '../support/stores.js';
import { succeeds, until } from '../support/until.js';
import { restore } from './released.js';

const limit = (permitLimit, more = {}) => ({ permitLimit, window: '1h', shared: true, ...more });
const pipeline = (app, name) => app.get(PipelineProvider).get(name);
const fail = () => Promise.reject(new Error('down'));

async function admitted(app, name, times, partition?) {
  const call = () => pipeline(app, name).executeOutcome(() => sleep(20), { partition });
  return (await Promise.all(Array.from({ length: times }, call))).filter(({ ok }) => ok).length;
}

describeWithRedis('the keys of a RedisStore', () => {
  const redis = useRedis();
  const replica = (pipelines, options?, client?) =>
    start({ pipelines, store: redisStore(redis, options, client) });
  const keys = async () =>
    (await redis.admin.keys('*')).filter((key) => !key.endsWith(':probe')).sort();

  it('carry the prefix and the format, and expire', async () => {
    const api = {
      retry: { maxRetryAttempts: 0, budget: { shared: true } },
      circuitBreaker: { consecutiveFailures: 1, shared: true },
      rateLimiter: limit(5),
      bulkhead: { shared: true },
    };
    const app = await replica({ api }, { prefix: 'shop' });
    let finish;
    const held = pipeline(app, 'api').execute(() => new Promise((resolve) => (finish = resolve)));
    await admitted(app, 'api', 1);
    await pipeline(app, 'api').executeOutcome(fail, { partition: 'eu' });
    await until(
      succeeds(async () =>
        expect(await keys()).toEqual(
          expect.arrayContaining([
            'shop:v1:{api:bulkhead}:leases',
            'shop:v1:{api:bulkhead}:slots',
            'shop:v1:{api:circuitBreaker}:circuits',
            'shop:v1:{api:circuitBreaker}:counts',
            'shop:v1:{api:rateLimiter}:sliding-window',
            'shop:v1:{api:rateLimiter}:sliding-window:eu',
            'shop:v1:{api:retry}:budget',
          ]),
        ),
      ),
    );
    for (const key of await redis.admin.keys('*')) {
      expect(key).toMatch(/^shop:v1:/);
      expect([key, await redis.admin.pttl(key)]).not.toEqual([key, -1]);
    }
    finish();
    await held;
  });

  it('last for as long as an isolation stands, and no longer', async () => {
    const control = (await replica({ api: { circuitBreaker: true } })).get(ResilienceControl);
    await control.isolate('api');
    expect(await redis.admin.pttl('resilience:v1:{controls}')).toBe(-1);
    await control.close('api');
    expect(await redis.admin.pttl('resilience:v1:{controls}')).toBeGreaterThan(0);
  });

  it('give every partition its own, of bounded length, in the slot of its strategy', async () => {
    const app = await replica({ api: { rateLimiter: limit(1) } });
    const long = 'x'.repeat(100_000);
    const awkward = fc.string({
      unit: fc.constantFrom(...'{}:%#3Au*\n é', '\ud800', '\ud801', '\ufffd'),
    });
    const partitions = new Set([
      ...[
        undefined,
        '',
        'undefined',
        ':',
        '%3A',
        '{a}',
        '\ud800',
        '%uD800',
        `${long}a`,
        `${long}b`,
      ],
      ...(await fc.sample(awkward, { seed: 1, numRuns: 300 })),
    ]);
    const counts = await Promise.all([...partitions].map((it) => admitted(app, 'api', 2, it)));
    expect(new Set(counts)).toEqual(new Set([1]));
    expect(await keys()).toHaveLength(partitions.size);
    for (const key of await keys()) {
      expect(key).toMatch(/^resilience:v1:\{api:rateLimiter\}:sliding-window(:[\w.%#-]{0,128})?$/);
    }
  });

  it('keep prefixes, key prefixes and databases apart', async () => {
    const pipelines = { api: { rateLimiter: limit(1) } };
    for (const [options, client] of [
      [],
      [{ prefix: 'a' }],
      [{}, { keyPrefix: 'b:' }],
      [{}, { db: 1 }],
    ]) {
      expect(await admitted(await replica(pipelines, options, client), 'api', 2)).toBe(1);
    }
    expect((await keys()).map((key) => key.split(':v1')[0])).toEqual([
      'a',
      'b:resilience',
      'resilience',
    ]);
  });

  it('stay the same when a release adds another kind of strategy', async () => {
    const before = await replica({ api: { rateLimiter: limit(3) } });
    const after = await replica({
      api: (builder) => builder.addTimeout('1m').addRateLimiter(limit(3)),
    });
    expect([await admitted(before, 'api', 2), await admitted(after, 'api', 2)]).toEqual([2, 1]);
  });

  it('open state that was written in format 1', async () => {
    await restore(redis, 'format-1.json');
    const app = await replica({
      sliding: { rateLimiter: limit(3) },
      fixed: { rateLimiter: limit(3, { algorithm: 'fixed-window' }) },
      bucket: { rateLimiter: limit(3, { algorithm: 'token-bucket' }) },
      built: (builder) => builder.addRateLimiter(limit(100)).addRateLimiter(limit(3)),
      slots: { bulkhead: { permitLimit: 3, shared: true } },
      retrying: { retry: { delay: 0, budget: { window: '1h', minPerSecond: 0.01, shared: true } } },
      open: { circuitBreaker: { shared: true } },
      failing: { circuitBreaker: { minimumThroughput: 10, samplingDuration: '1h', shared: true } },
      isolated: { circuitBreaker: true },
      updated: { timeout: '1s' },
    });
    expect(pipeline(app, 'open').circuitState).toBe('open');
    expect(pipeline(app, 'isolated').circuitState).toBe('isolated');
    expect(strategiesOf(app, 'updated')[0].options.timeout).toBe(3000);
    for (const name of ['sliding', 'fixed', 'bucket', 'built', 'slots']) {
      expect([name, await admitted(app, name, 3)]).toEqual([name, 1]);
    }
    expect(await admitted(app, 'sliding', 3, 'eu:{1} €')).toBe(2);

    await pipeline(app, 'failing').executeOutcome(fail);
    await until(() => pipeline(app, 'failing').circuitState === 'open');

    // By itself the replica could make 36 retries; the stored ones leave none.
    await admitted(app, 'retrying', 1);
    await until(async () =>
      (await redis.admin.hgetall('resilience:v1:{retrying:retry}:budget').then(Object.values)).some(
        (it) => !it.startsWith('0 '),
      ),
    );
    const dependency = flaky();
    await pipeline(app, 'retrying').executeOutcome(dependency.call);
    expect(dependency.calls).toBe(1);
  });
});
