import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { passed, shop } from '../support/store/limits.js';
import { start } from '../support/nest.js';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { redisStore } from '../support/stores.js';
import { until } from '../support/until.js';

const scripts = JSON.parse(fs.readFileSync('test/redis/format-1-scripts.json', 'utf8'));
const HOUR = 3_600_000;
const shared = true;
const fail = () => Promise.reject(new Error('down'));

describeWithRedis('a replica beside the scripts of release 0.1.0', () => {
  const redis = useRedis();
  const join = (definition) => shop(start, definition, { store: redisStore(redis) });
  const released = (name, strategy, kinds, ...args): Promise<any> => {
    const keys = kinds.map((kind) => `resilience:v1:{shop:${strategy}}:${kind}`);
    const source = scripts[name].join('\n');
    return redis.admin.eval(source, keys.length, ...keys, ...args, Number.MAX_SAFE_INTEGER);
  };

  describe.each(['sliding-window', 'fixed-window', 'token-bucket'])('%s', (algorithm) => {
    const limit = (permitLimit, window = HOUR) => ({
      rateLimiter: { shared, algorithm, permitLimit, window },
    });
    const take = async (count) => {
      const args = [algorithm, 20, HOUR * 1000, 20, count, 0, 0];
      return (await released('TAKE', 'rateLimiter', [algorithm], ...args))[0];
    };

    it('shares one limit exactly', async () => {
      const same = await join(limit(20));
      const admitted = [];
      while (admitted.length < 8) admitted.push(await take(4), passed(await same.calls(3)));
      expect(admitted).toEqual([4, 3, 4, 3, 4, 2, 0, 0]);
    });

    it('does not erase what the release has spent under a longer window', async () => {
      const short = await join(limit(20, 50));
      expect(await take(12)).toBe(12);
      for (const count of [2, 3]) {
        await sleep(100);
        expect(passed(await short.calls(count))).toBe(count);
      }
      await sleep(100);
      expect(await take(20)).toBe(3);
    });
  });

  it('shares slots', async () => {
    const one = await join({ bulkhead: { shared, permitLimit: 3 } });
    const claim = (held, wanted) =>
      released('CLAIM', 'bulkhead', ['slots', 'leases', 'line'], 'old.1', 3, held, wanted, 0, 'x');
    const free = await one.hold();
    expect([await claim(0, 5), await one.call()]).toEqual([2, 'BULKHEAD_FULL']);
    await claim(0, 0);
    expect(passed(await one.calls(5))).toBe(2);
    await free();
  });

  it('shares a budget', async () => {
    const one = await join({ retry: { budget: { shared, window: HOUR } } });
    await released('POOL', 'retry', ['budget'], HOUR, 5, 2);
    await one.calls(3);
    await until(async () => `${await released('POOL', 'retry', ['budget'], HOUR, 0, 0)}` === '8,2');
  });

  it("pools a run of failures, and heeds the release's successes and breaks", async () => {
    const one = await join({
      circuitBreaker: { shared, consecutiveFailures: 3, breakDuration: HOUR },
    });
    const count = (partition, ...batch) =>
      released(
        'COUNT',
        'circuitBreaker',
        ['circuits', `counts:${partition}`],
        0,
        30_000,
        `circuit:${partition}`,
        ...batch,
      );
    const isOpen = (partition) =>
      redis.admin.hexists('resilience:v1:{shop:circuitBreaker}:circuits', `circuit:${partition}`);
    await count('healthy', 5, 0, 0, 0);
    await count('down', 2, 2, 2, 2);
    await one.calls(3, fail, { partition: 'healthy' });
    await one.calls(1, fail, { partition: 'down' });
    await until(async () => (await isOpen('down')) === 1);
    expect(await isOpen('healthy')).toBe(0);
    expect((await count('healthy', 1, 1, 1, 1))[1]).toEqual([[9, 4, 4]]);

    const channel = 'resilience:v1:0:circuits:{shop:circuitBreaker}';
    await released(
      'SET',
      'circuitBreaker',
      ['circuits', 'counts'],
      channel,
      'circuit',
      0,
      HOUR,
      HOUR,
      0,
      3,
      3,
    );
    await until(() => one.pipeline.circuitState === 'open');
  });
});
