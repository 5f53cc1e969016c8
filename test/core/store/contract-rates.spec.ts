import { AsyncLocalStorage } from 'node:async_hooks';
import { eachStore } from '../../support/stores.js';
import { until } from '../../support/until.js';
import { passed, shop } from '../../support/store/limits.js';

const ALGORITHMS = ['sliding-window', 'fixed-window', 'token-bucket'];

eachStore('A shared rate limiter', ({ replica }) => {
  const limited = (options, rest = {}) =>
    shop(replica, { rateLimiter: { shared: true, window: '1h', ...options }, ...rest });
  const pair = async (options, rest?) => [
    await limited(options, rest),
    await limited(options, rest),
  ];

  describe.each(ALGORITHMS)('%s', (algorithm) => {
    it('gives all replicas together exactly the limit', async () => {
      const [a, b] = await pair({ algorithm, permitLimit: 25 });
      expect(passed(await Promise.all([a.calls(20), b.calls(20)]))).toBe(25);
      expect([await a.call(), await b.call()]).toEqual(['RATE_LIMITED', 'RATE_LIMITED']);
    });

    it('tells a refused caller when the next permit comes', async () => {
      const [a, b] = await pair({ algorithm, permitLimit: 1 });
      await a.call();
      const { error } = await b.pipeline.executeOutcome(() => {});
      expect(error.retryAfter).toBeGreaterThan(3_500_000);
      expect(error.retryAfter).toBeLessThanOrEqual(3_600_001);
    });

    it('never renews the permits of an endless window', async () => {
      const [a, b] = await pair({ algorithm, permitLimit: 2, window: Infinity });
      expect(passed(await a.calls(3))).toBe(2);
      const { error } = await b.pipeline.executeOutcome(() => {});
      expect(error).toMatchObject({ code: 'RATE_LIMITED', retryAfter: undefined });
    });

    it('lets queued calls through in order, in their own context, and not early', async () => {
      const replicas = await pair({ algorithm, permitLimit: 2, window: 50, queueLimit: 10 });
      const storage = new AsyncLocalStorage();
      const began = performance.now();
      const orders = await Promise.all(
        replicas.map(async ({ call }) => {
          const order = [];
          const work = () => order.push(storage.getStore());
          await Promise.all([0, 1, 2, 3, 4].map((index) => storage.run(index, call, work)));
          return order;
        }),
      );
      expect(orders).toEqual(Array(2).fill([0, 1, 2, 3, 4]));
      expect(performance.now() - began).toBeGreaterThanOrEqual(198);
    });

    it('spends no permit on a call that left the queue', async () => {
      const a = await limited({ algorithm, permitLimit: 1, queueLimit: 1 });
      const b = await limited({ algorithm, permitLimit: 2, burst: 2 });
      await a.call();
      const caller = new AbortController();
      const queued = a.call(undefined, { signal: caller.signal });
      expect(await a.call()).toBe('RATE_LIMITED');
      caller.abort(new Error('left'));
      expect(await queued).toBe('left');
      await a.app.close();
      expect(passed(await b.calls(3))).toBe(1);
    });

    it.each(ALGORITHMS)('keeps spent permits through a reload to %s', async (next) => {
      const a = await limited({ algorithm, permitLimit: 5 });
      await a.calls(3);
      await a.update({ rateLimiter: { algorithm: next, permitLimit: 7 } });
      expect(passed(await a.calls(10))).toBe(4);
    });

    it('admits a queued call when a reload raises the limit', async () => {
      const a = await limited({ algorithm, permitLimit: 1, queueLimit: 1 });
      await a.call();
      const queued = a.call();
      expect(await a.call()).toBe('RATE_LIMITED');
      await a.update({ rateLimiter: { permitLimit: 2 } });
      expect(await queued).toBe('ok');
    });
  });

  it('lets a burst through that is larger than the limit', async () => {
    const [a, b] = await pair({ algorithm: 'token-bucket', permitLimit: 1, burst: 6 });
    expect(passed(await Promise.all([a.calls(5), b.calls(5)]))).toBe(6);
  });

  it('serves more calls in one tick than fit in one request', async () => {
    const a = await limited({ permitLimit: 2300 });
    expect(passed(await a.calls(2500))).toBe(2300);
  });

  it('gives permits again once the window has passed', async () => {
    const [a, b] = await pair({ permitLimit: 3, window: 100 });
    await a.calls(3);
    await until(async () => passed(await b.calls(5)) === 3);
  });

  it('refuses the latest calls when the queue is full, and the rest at queueTimeout', async () => {
    const a = await limited({ permitLimit: 1, queueLimit: 2, queueTimeout: 500 });
    const ended = [];
    await Promise.all([0, 1, 2, 3].map(async (index) => ended.push([index, await a.call()])));
    expect(ended.slice(2)).toEqual([1, 2].map((index) => [index, 'RATE_LIMITED']));
    expect(passed(ended)).toBe(1);
  });

  it('refuses queued calls when the application closes', async () => {
    const a = await limited({ permitLimit: 1, queueLimit: 1 });
    await a.call();
    const queued = a.call();
    await a.call();
    await a.app.close();
    expect(await queued).toBe('RATE_LIMITED');
  });

  it('counts each partition apart', async () => {
    const [a, b] = await pair({ permitLimit: 1 }, { partitionBy: ({ partition }) => partition });
    expect(await a.call(undefined, { partition: 'x' })).toBe('ok');
    expect(await b.call(undefined, { partition: 'x' })).toBe('RATE_LIMITED');
    expect(await b.call(undefined, { partition: 'y' })).toBe('ok');
  });

  it('keeps spent permits when a reload turns sharing on, and off again', async () => {
    const a = await limited({ permitLimit: 6, shared: false });
    await a.calls(3);
    await a.update({ rateLimiter: { shared: true } });
    expect(passed(await a.calls(5))).toBe(3);
    await a.update({ rateLimiter: { shared: false, permitLimit: 7 } });
    expect(passed(await a.calls(5))).toBe(1);
  });
});
