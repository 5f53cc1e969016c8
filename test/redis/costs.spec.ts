import { setTimeout as sleep } from 'node:timers/promises';
import { passed, shop } from '../support/store/limits.js';
import { eachStore } from '../support/stores.js';
import { until } from '../support/until.js';

const cost = ({ context }) => context.properties.get('cost');
const costing = (cost, options = {}) => ({ properties: { cost }, ...options });
const LIMITED = 'RATE_LIMITED';
const throttled = (ms) => () =>
  new Response(null, { status: 429, headers: { 'retry-after-ms': `${ms}` } });

eachStore('A shared rate limit', ({ replica, redis, kind }) => {
  async function pair(options) {
    const rateLimiter = { shared: true, window: '1d', ...options };
    const join = async () => {
      const one = await shop(replica, { rateLimiter });
      const ask = (cost, used = cost, more = {}) =>
        one.call(({ reportCost }) => reportCost(used), costing(cost, more));
      return { ...one, ask };
    };
    return [await join(), await join()];
  }

  // A unit of a million makes the sliding window keep sums.
  describe.each([
    ['sliding-window', 1],
    ['sliding-window', 1_000_000],
    ['fixed-window', 1],
    ['token-bucket', 1],
  ])('with costs, as a %s in units of %i', (algorithm, unit) => {
    const limits = { algorithm, permitLimit: 100 * unit, cost };

    it('counts corrections on every replica', async () => {
      const [a, b] = await pair(limits);
      await a.ask(80 * unit, 10 * unit);
      await a.ask(10 * unit, 70 * unit);
      await a.ask(0);
      expect([await b.ask(21 * unit), await b.ask(20 * unit), await a.ask(1)]).toEqual([
        LIMITED,
        'ok',
        LIMITED,
      ]);
    });

    it('serves the calls that fit, behind one that does not', async () => {
      const [a] = await pair(limits);
      const results = await Promise.all([60, 60, 30, 30, 10].map((cost) => a.ask(cost * unit)));
      expect(results).toEqual(['ok', LIMITED, 'ok', LIMITED, 'ok']);
    });

    it('gives a waiting call the permits that come back', async () => {
      const [a] = await pair({ ...limits, window: '1h', queueLimit: 1 });
      let report;
      await a.call(({ reportCost }) => void (report = reportCost), costing(90 * unit));
      const waiting = a.ask(50 * unit);
      await sleep(30);
      report(40 * unit);
      expect(await waiting).toBe('ok');
    });

    it.each([{}, { queueTimeout: '1m' }])(
      'finds the permits that another replica has given back, with %j',
      async (options) => {
        const [a, b] = await pair({ ...limits, window: '1h', queueLimit: 1, ...options });
        let report;
        await a.call(({ reportCost }) => void (report = reportCost), costing(90 * unit));
        const waiting = b.ask(50 * unit);
        await sleep(30);
        report(40 * unit);
        expect([await waiting, await a.ask(10 * unit)]).toEqual(['ok', 'ok']);
      },
    );

    it('takes back what was set aside for a call that has left', async () => {
      const [a, b] = await pair({ ...limits, window: '1h', queueLimit: 2 });
      const caller = new AbortController();
      await a.ask(60 * unit);
      const left = a.ask(90 * unit, 0, { signal: caller.signal });
      const behind = a.ask(20 * unit);
      await sleep(30);
      caller.abort(new Error('left'));
      expect([await left, await behind, await b.ask(20 * unit)]).toEqual(['left', 'ok', 'ok']);
    });

    it('lets a critical call pass a costly one that waits', async () => {
      const [a] = await pair({ ...limits, window: '1h', queueLimit: 1 });
      await a.ask(60 * unit);
      const caller = new AbortController();
      const low = a.ask(90 * unit, 0, { signal: caller.signal });
      await sleep(30);
      expect(await a.ask(40 * unit, undefined, { priority: 'critical' })).toBe('ok');
      caller.abort(new Error('still waiting'));
      expect(await low).toBe('still waiting');
    });

    if (!redis) return;

    it("starves no costly call for another replica's cheap ones", async () => {
      const [a, b] = await pair({ ...limits, window: 200, queueLimit: 5 });
      let isServed = false;
      await b.ask(50 * unit);
      const cheap = async () => {
        while (!isServed) await b.ask(10 * unit);
      };
      const flood = Promise.all([cheap(), cheap()]);
      expect(await a.ask(100 * unit).finally(() => (isServed = true))).toBe('ok');
      await flood;
    });

    it('keeps little in Redis, and lets it expire', async () => {
      const [a] = await pair(limits);
      await a.ask(100 * unit);
      const [key] = await redis.admin.keys('*{shop:rateLimiter}*');
      expect(await redis.admin.memory('USAGE', key)).toBeLessThan(2000);
      expect(await redis.admin.pttl(key)).toBeGreaterThan(86_000_000);
    });
  });

  it("keeps what was spent when a tenant's plan grows", async () => {
    let limit = 1000;
    const [a, b] = await pair({ permitLimit: 1, cost, permitLimitFor: () => limit });
    const tenant = { partition: 'acme' };
    await a.ask(900, 900, tenant);
    limit = 50_000;
    await a.ask(100, 100, tenant);
    expect([await b.ask(49_001, 0, tenant), await b.ask(49_000, 0, tenant)]).toEqual([
      LIMITED,
      'ok',
    ]);
  });

  it('pauses every replica after a 429, for that partition alone', async () => {
    const [a, b] = await pair({ permitLimit: 1000, pauseOnThrottle: true });
    await a.call(throttled(30_000));
    await until(async () => (await b.call()) === LIMITED);
    expect(passed(await b.calls(49))).toBe(0);
    const { error } = (await b.pipeline.executeOutcome(() => 1)) as any;
    expect(Math.round(error.retryAfter / 10_000)).toBe(3);
    expect(await b.call(undefined, { partition: 'other' })).toBe('ok');
  });

  it('holds back a call whose permit was due during the pause', async () => {
    const [a, b] = await pair({
      permitLimit: 1,
      window: 300,
      queueLimit: 1,
      pauseOnThrottle: true,
    });
    let answer;
    const first = a.call(() => new Promise((resolve) => (answer = resolve)));
    await until(() => answer);
    const waiting = b.call();
    await sleep(kind === 'redis' ? 30 : 0);
    const pausedAt = performance.now();
    answer(throttled(700)());
    expect([await first, await waiting]).toEqual(['ok', 'ok']);
    expect(performance.now() - pausedAt).toBeGreaterThan(690);
  });
});
