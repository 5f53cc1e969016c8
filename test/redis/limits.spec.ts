import { ResilienceEvents } from 'nestjs-resilience-pipelines';
import { passed, shop } from '../support/store/limits.js';
import { FakeClock } from '../support/clock.js';
import { start } from '../support/nest.js';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { useReplicas } from '../support/replicas.js';
import { redisStore } from '../support/stores.js';
import { until } from '../support/until.js';

const ALGORITHMS = ['sliding-window', 'fixed-window', 'token-bucket'];
const shared = true;

describeWithRedis('Limits in Redis', () => {
  const redis = useRedis();
  const spawn = useReplicas();
  const app = (definition, store = {}, options = {}) =>
    shop(start, definition, { store: redisStore(redis, store), ...options });
  const key = (strategy, kind) =>
    redis.admin.keys(`*{shop:${strategy}}:${kind}`).then(([found = 'none']) => found);

  /** The scripts that were sent for the pipeline while `action` ran. */
  async function roundTrips(action) {
    const monitor = await redis.admin.monitor();
    const seen = [];
    monitor.on('monitor', (_time, args) => seen.push(args.join(' ')));
    try {
      await action();
      await redis.admin.echo('end');
      await until(() => seen.includes('echo end'));
    } finally {
      monitor.disconnect();
    }
    return seen.filter((command) => /^evalsha .*\{shop:/i.test(command)).length;
  }

  it('are exact across processes', async () => {
    const pipelines = Object.fromEntries([
      ...ALGORITHMS.map((algorithm) => [
        algorithm,
        { rateLimiter: { shared, algorithm, permitLimit: 100, window: '1d' } },
      ]),
      ['slots', { bulkhead: { shared, permitLimit: 7 } }],
    ]);
    const fleet = await Promise.all([0, 1, 2].map(() => spawn({ redis: redis.url, pipelines })));
    const everywhere = (action) => Promise.all([...fleet, ...fleet, ...fleet].map(action));
    for (const name of ALGORITHMS) {
      expect(passed(await everywhere((one) => one.call(name, { times: 30 })))).toBe(100);
    }
    const slots = await everywhere((one) => one.hold('slots'));
    expect(slots.filter((result) => result === 'held')).toHaveLength(7);
  }, 60_000);

  it('ask once for the calls of one tick, and not at all while the wait is known', async () => {
    const a = await app(
      { rateLimiter: { shared, permitLimit: 50, window: '1h' } },
      {},
      { clock: new FakeClock() },
    );
    expect(await roundTrips(() => a.calls(80))).toBe(1);
    expect(await roundTrips(() => a.calls(80))).toBe(0);
  });

  it.each(ALGORITHMS)('make at most one round trip for a queued call: %s', async (algorithm) => {
    const rateLimiter = { shared, algorithm, permitLimit: 1, window: 20, queueLimit: 10 };
    const fleet = await Promise.all([0, 1, 2, 3].map(() => app({ rateLimiter })));
    const trips = await roundTrips(async () => {
      expect(passed(await Promise.all(fleet.map((one) => one.calls(6))))).toBe(24);
    });
    expect(trips).toBeGreaterThan(3);
    expect(trips).toBeLessThanOrEqual(24);
  });

  it('return a booked permit before asking again, also with no script cached', async () => {
    const a = await app({ rateLimiter: { shared, permitLimit: 1, window: '1h', queueLimit: 1 } });
    await redis.admin.script('FLUSH');
    await a.call();
    const queued = a.call();
    await a.call();
    await a.update({ rateLimiter: { permitLimit: 2 } });
    expect(await queued).toBe('ok');
  });

  it("do not go by a replica's clock", async () => {
    const clock = new FakeClock();
    const a = await app({ rateLimiter: { shared, permitLimit: 1, window: '1m' } }, {}, { clock });
    await a.call();
    await clock.advance(120_000);
    expect(await a.call()).toBe('RATE_LIMITED');
  });

  it.each(ALGORITHMS)(
    'write only keys that expire, also for endless windows: %s',
    async (algorithm) => {
      const a = await app({
        retry: { budget: { shared, window: Infinity } },
        rateLimiter: { shared, algorithm, permitLimit: 1e15, window: Infinity },
        bulkhead: { shared },
      });
      const free = await a.hold();
      await until(async () => (await redis.admin.keys('*{shop:*')).length === 4);
      for (const name of await redis.admin.keys('*{shop:*')) {
        expect(await redis.admin.pttl(name)).toBeGreaterThan(0);
      }
      await free();
    },
  );

  it('renew all held slots in one command, and register them again in an empty Redis', async () => {
    const clock = new FakeClock();
    const a = await app({ bulkhead: { shared, permitLimit: 20 } }, {}, { clock });
    const held = await Promise.all(Array.from({ length: 20 }, () => a.hold()));
    await redis.admin.flushall();
    const trips = await roundTrips(async () => {
      await clock.advance(1000);
      await until(
        async () => (await redis.admin.hget(await key('bulkhead', 'slots'), 'total')) === '20',
      );
    });
    expect(trips).toBe(1);
    await Promise.all(held.map((free) => free()));
    await until(async () => (await redis.admin.keys('*{shop:*')).length === 0, 3000);
  });

  it('give back a slot that was granted after its caller timed out, and count no failure', async () => {
    const a = await app({
      circuitBreaker: { consecutiveFailures: 1 },
      timeout: 200,
      bulkhead: { shared, permitLimit: 1 },
    });
    const b = await app({ bulkhead: { shared, permitLimit: 1 } });
    redis.freeze();
    expect(await a.call()).toBe('TIMEOUT');
    redis.thaw();
    expect(a.pipeline.circuitState).toBe('closed');
    await a.app.close();
    expect(await b.call()).toBe('ok');
  });

  it('keep a budget off the path of a call', async () => {
    const a = await app({ retry: { delay: 0, budget: { shared } } }, { timeout: '1m' });
    redis.freeze();
    let attempts = 0;
    const result = await a.call(() => (++attempts < 3 ? Promise.reject(new Error('down')) : 0));
    redis.thaw();
    expect([result, attempts]).toEqual(['ok', 3]);
  });

  describe.each([
    ['local', 1],
    ['allow', 5],
    ['deny', 0],
  ])('once Redis is gone, with onFailure: %s', (onFailure, admitted) => {
    it('count the permits that this replica has spent', async () => {
      const a = await app({ rateLimiter: { shared, permitLimit: 3, window: '1h' } }, { onFailure });
      await a.calls(2);
      await redis.kill();
      expect(passed(await a.calls(5))).toBe(admitted);
    });

    it('count the slots that this replica holds, and register them on recovery', async () => {
      const clock = new FakeClock();
      const a = await app({ bulkhead: { shared, permitLimit: 3 } }, { onFailure }, { clock });
      const held = await Promise.all([a.hold(), a.hold()]);
      await redis.kill();
      expect(passed(await a.calls(5))).toBe(admitted);
      await redis.start();
      await until(
        async () => (await redis.admin.hget(await key('bulkhead', 'slots'), 'total')) === '2',
      );
      await Promise.all(held.map((free) => free()));
    }, 20_000);

    it('count the retries that this replica has made', async () => {
      const budget = { shared, ratio: 0, minPerSecond: 3 / 3600, window: '1h' };
      const a = await app({ retry: { maxRetryAttempts: 1, delay: 0, budget } }, { onFailure });
      const failOnce = ({ attemptNumber }) => attemptNumber || Promise.reject(new Error('down'));
      const events = [];
      a.app.get(ResilienceEvents).events$.subscribe(({ name }) => events.push(name));
      await a.calls(2, failOnce);
      await redis.kill();
      await until(() => events.includes('OnStoreLost'));
      expect(passed(await a.calls(5, failOnce))).toBe(admitted);
    });
  });
});
