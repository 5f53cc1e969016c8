import { setTimeout as sleep } from 'node:timers/promises';
import { ResilienceEvents } from 'nestjs-resilience-pipelines';
import { passed, shop } from '../support/store/limits.js';
import { FakeClock } from '../support/clock.js';
import { start } from '../support/nest.js';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { redisStore } from '../support/stores.js';
import { until } from '../support/until.js';

const ALGORITHMS = ['sliding-window', 'fixed-window', 'token-bucket'];
const shared = true;

describeWithRedis('Shared limits through an outage', () => {
  const redis = useRedis();

  async function join(definition, { onFailure = 'local', ...options } = {}) {
    const store = redisStore(redis, { onFailure });
    const one = await shop(start, definition, { store, ...options });
    let last;
    one.app.get(ResilienceEvents).events$.subscribe(({ name }) => {
      if (name.startsWith('OnStore')) last = name;
    });
    return {
      ...one,
      hears: (name) => until(() => last === name),
      admits: async (count, callOptions?) => passed(await one.calls(count, undefined, callOptions)),
    };
  }
  async function fleet(size, definition, options?) {
    const all = [];
    while (all.length < size) all.push(await join(definition, options));
    await sleep(100);
    return all;
  }
  async function lose(all) {
    await redis.kill();
    for (const one of all) await one.hears('OnStoreLost');
  }
  async function regain(all) {
    await redis.start();
    for (const one of all) await one.hears('OnStoreRecovered');
    await sleep(100);
  }
  const each = (all, count, options?) => Promise.all(all.map((it) => it.admits(count, options)));

  describe.each(ALGORITHMS)('%s', (algorithm) => {
    const limit = (options = {}) => ({
      rateLimiter: { shared, algorithm, permitLimit: 100, window: '1000d', ...options },
    });

    it('gives each replica its share of what was left, and reports it to an empty Redis', async () => {
      const clock = new FakeClock();
      const all = await fleet(4, limit(), { clock });
      expect(await all[0].admits(60)).toBe(60);
      // The other three have had no call, and learn by looking.
      await clock.advance(1000);
      await sleep(100);
      await lose(all);
      const [first, ...rest] = all;
      // A bucket has refilled by a sliver, which is worth no permit.
      expect([await first.admits(50), ...(await each(rest, 5))]).toEqual([10, 5, 5, 5]);
      await regain(all);
      expect(await (await join(limit())).admits(100)).toBe(15);
    });

    it('does the same with large costs, and their corrections', async () => {
      const costly = limit({ permitLimit: 100_000, cost: 10_000 });
      const all = await fleet(2, costly);
      expect([await all[0].admits(3), await all[1].admits(1)]).toEqual([3, 1]);
      await lose(all);
      expect(await all[1].call(({ reportCost }) => reportCost(0))).toBe('ok');
      expect(await all[1].admits(5)).toBe(3);
      await regain(all);
      expect(await (await join(costly)).admits(10)).toBe(3);
    });

    it('keeps a spent quota spent, also for a partition and after a restart', async () => {
      const all = await fleet(2, limit());
      const options = { partition: 'tenant' };
      expect(passed(await all[0].calls(100, undefined, options))).toBe(100);
      expect(await all[1].admits(1, options)).toBe(0);
      await lose(all);
      expect(await each(all, 10, options)).toEqual([0, 0]);
      const { error } = await all[1].pipeline.executeOutcome(() => {}, options);
      expect(error.retryAfter).toBeGreaterThan(86_400_000);
      expect(await each(all, 100, { partition: 'unheard of' })).toEqual([50, 50]);
      await regain(all);
      expect(await (await join(limit())).admits(10, options)).toBe(0);
    });

    it('renews each share as time passes', async () => {
      const clock = new FakeClock();
      const all = await fleet(2, limit({ permitLimit: 10, window: '1h' }), { clock });
      await all[0].admits(10);
      await lose(all);
      expect(await all[0].admits(10)).toBe(0);
      for (let hour = 0; hour < 2; hour++) {
        await clock.advance(3_600_000);
        expect(await all[0].admits(10)).toBe(5);
      }
    });

    it('counts nothing twice when Redis has kept its data', async () => {
      const all = await fleet(2, limit());
      await each(all, 35);
      await redis.admin.config('SET', 'min-replicas-to-write', 1);
      expect(await each(all, 3)).toEqual([3, 3]);
      await redis.admin.config('SET', 'min-replicas-to-write', 0);
      for (const one of all) await one.hears('OnStoreRecovered');
      await sleep(100);
      expect(await all[0].admits(100)).toBe(24);
    });

    it('restores each permit once, though every replica last heard another balance', async () => {
      const all = await fleet(4, limit());
      const options = { partition: 'tenant' };
      for (let call = 0; call < 42; call++) await all[call % 4].admits(1, options);
      await lose(all);
      await regain(all);
      expect(await all[0].admits(100, options)).toBe(58);
    });

    it("puts the spending back under 'deny' too", async () => {
      const all = await fleet(1, limit(), { onFailure: 'deny' });
      await all[0].admits(30);
      await lose(all);
      await regain(all);
      expect(await all[0].admits(100)).toBe(70);
    });
  });

  it('lets restored and reported permits expire at their own times', async () => {
    const all = await fleet(2, { rateLimiter: { shared, permitLimit: 100, window: '1h' } });
    const key = 'resilience:v1:{shop:rateLimiter}:sliding-window';
    await all[0].admits(10);
    const before = await redis.admin.lrange(key, 0, -1);
    // Until the other replica has looked.
    await sleep(1600);
    await lose(all);
    await all[1].admits(2);
    await sleep(50);
    await all[0].admits(3);
    await sleep(50);
    const restartedAt = Date.now() * 1000;
    await regain(all);
    const after = (await redis.admin.lrange(key, 0, -1)).map(Number);
    expect(after.slice(0, 10)).toEqual(before.map(Number));
    expect(after).toEqual(after.toSorted((one, other) => one - other));
    expect([after.length, after.at(-1) < restartedAt]).toEqual([15, true]);
  });

  it('gives a bucket no second burst for the tokens that were spent as they came', async () => {
    const clock = new FakeClock();
    const rateLimiter = {
      shared,
      algorithm: 'token-bucket',
      permitLimit: 1,
      burst: 30,
      // Short, because the fake clock stops for each replica's timer in every second that it passes.
      window: '1m',
    };
    const all = await fleet(2, { rateLimiter }, { clock });
    await lose(all);
    expect(await each(all, 50)).toEqual([15, 15]);
    for (let minutes = 0; minutes < 40; minutes += 2) {
      await clock.advance('2m');
      expect(await each(all, 5)).toEqual([1, 1]);
    }
    await regain(all);
    expect(await each(all, 50)).toEqual([0, 0]);
  });

  it('serves a queue from the share', async () => {
    const clock = new FakeClock();
    const rateLimiter = { shared, permitLimit: 2, window: '1h', queueLimit: 5 };
    const all = await fleet(2, { rateLimiter }, { clock });
    await lose(all);
    const results = [];
    for (let call = 0; call < 3; call++) void all[0].call().then((it) => results.push(it));
    for (const count of [1, 2, 3]) {
      await until(() => results.length === count);
      await clock.advance(3_600_000);
    }
    expect(results).toEqual(['ok', 'ok', 'ok']);
  });

  it('does not count a replica that has closed', async () => {
    const [first, ...rest] = await fleet(3, {
      rateLimiter: { shared, permitLimit: 60, window: '1h' },
    });
    await first.app.close();
    await sleep(100);
    await lose(rest);
    expect(await each(rest, 60)).toEqual([30, 30]);
  });

  it('starts afresh when the key is deleted by hand', async () => {
    const [one] = await fleet(1, { rateLimiter: { shared, permitLimit: 5, window: '1h' } });
    await one.admits(3);
    await redis.admin.flushall();
    expect(await one.admits(9)).toBe(5);
  });

  it('divides slots and the reserve of retries', async () => {
    const budget = { shared, ratio: 0, minPerSecond: 6 / 3600, window: '1h' };
    const all = await fleet(3, {
      retry: { maxRetryAttempts: 1, delay: 0, budget, shouldHandle: ['Again'] },
      bulkhead: { shared, permitLimit: 8 },
    });
    await lose(all);
    expect(passed(await all[0].calls(8, () => sleep(20)))).toBe(3);
    const again = Object.assign(new Error('again'), { name: 'Again' });
    const results = [];
    while (results.length < 4) {
      results.push(
        await all[0].call(({ attemptNumber }) => attemptNumber || Promise.reject(again)),
      );
    }
    expect(passed(results)).toBe(2);
  });
});
