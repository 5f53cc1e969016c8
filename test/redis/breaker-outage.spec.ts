import { setTimeout as sleep } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { allBecome, breakerOf, sharedBreaker } from '../support/breakers.js';
import { start } from '../support/nest.js';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { redisStore } from '../support/stores.js';
import { until } from '../support/until.js';

jest.setTimeout(30_000);

describeWithRedis('a shared breaker while Redis fails', () => {
  const redis = useRedis();
  const join = async (options?, store?) =>
    breakerOf(
      await start({
        ...sharedBreaker({ consecutiveFailures: 1, ...options }),
        store: redisStore(redis, store),
      }),
    );
  const hear = (event, ...all) =>
    until(() => all.every(({ events }) => events.some(({ name }) => name === event)));
  const stored = async () => (await redis.admin.keys('*:circuits')).length > 0;

  it("opens, probes and closes by itself under 'local'", async () => {
    const a = await join({ breakDuration: 50 });
    await redis.kill();
    await hear('OnStoreLost', a);
    await a.fail();
    const probe = await a.hold();
    expect(await a.succeed()).toEqual(['CIRCUIT_OPEN']);
    await probe.pass();
    expect(a.changes()).toEqual(['Opened', 'HalfOpened', 'Closed']);
  });

  it("lets all calls through under 'allow', unless isolated", async () => {
    const a = await join({}, { onFailure: 'allow' });
    await a.fail();
    await redis.kill();
    await hear('OnStoreLost', a);
    expect([await a.fail(), await a.succeed()]).toEqual([['failed'], ['ok']]);
    await a.control.isolate('pay').catch(() => {});
    expect(await a.succeed()).toEqual(['CIRCUIT_ISOLATED']);
  });

  it("refuses all calls under 'deny', until Redis is back", async () => {
    const a = await join({}, { onFailure: 'deny' });
    await redis.kill();
    await hear('OnStoreLost', a);
    await expect(a.pipeline.execute(() => 'ok')).rejects.toMatchObject({
      code: 'CIRCUIT_OPEN',
      message: expect.stringContaining('store is unavailable'),
    });
    await redis.start();
    await hear('OnStoreRecovered', a);
    expect(await a.succeed()).toEqual(['ok']);
  });

  it('probes locally when a frozen Redis does not answer the request for a lease', async () => {
    const a = await join({ breakDuration: 50 }, { timeout: 500 });
    await a.fail();
    await until(stored);
    await sleep(100);
    redis.freeze();
    expect(await a.succeed()).toEqual(['ok']);
    redis.thaw();
    await hear('OnStoreRecovered', a);
    await until(async () => {
      const [hash] = await redis.admin.keys('*:circuits');
      return (await redis.admin.hexists(hash, 'circuit')) === 0;
    });
    expect(a.changes()).toEqual(['Opened', 'HalfOpened', 'Closed']);
  });

  it.each([
    ['restarts empty', () => redis.restart()],
    ['is flushed', () => redis.admin.flushall()],
  ])('keeps the rest of a break when Redis %s', async (_, loseData) => {
    const [a, b] = [await join(), await join()];
    await a.fail();
    await allBecome('open', b);
    await loseData();
    await until(stored);
    await allBecome('open', a, b, await join());
    expect([a.changes(), b.changes()]).toEqual([['Opened'], ['Opened']]);
  });

  it('does not take up an ended break that an older copy of Redis brings back', async () => {
    const [a, b] = [await join(), await join()];
    await a.fail();
    await allBecome('open', b);
    const [key] = await redis.admin.keys('*:circuits');
    const copy = await redis.admin.hgetall(key);
    await a.control.close('pay');
    await allBecome('closed', a, b);
    await sleep(100);
    await redis.admin.multi().del(key).hset(key, copy).exec();
    await until(async () => (await redis.admin.hexists(key, 'circuit')) === 0);
    await allBecome('closed', a, b, await join());
    expect(b.changes()).toEqual(['Opened', 'Closed']);
  });

  it('closes again after Redis has lost a half-open circuit and its lease', async () => {
    const options = { breakDuration: 50, probeTimeout: '1h' };
    const [a, b] = [await join(options), await join(options)];
    await a.fail();
    await allBecome('half-open', a, b);
    await a.hold();
    await until(() => b.changes().includes('HalfOpened'));
    await redis.admin.flushall();
    await until(stored);
    await allBecome('half-open', a, b);
    await (await b.hold()).pass();
    await allBecome('closed', a, b);
  });

  it.each([
    ['still runs', '1m', 'open'],
    ['is over', 1, 'closed'],
  ])(
    'after an outage, keeps to itself a break that %s (%s), as %s',
    async (_, breakDuration, state) => {
      const [a, b] = [await join({ breakDuration }), await join({ breakDuration })];
      await redis.kill();
      await hear('OnStoreLost', a, b);
      await a.fail();
      await redis.start();
      await hear('OnStoreRecovered', a, b);
      await sleep(300);
      await allBecome(state, a);
      expect(b.changes()).toEqual([]);
    },
  );
});
