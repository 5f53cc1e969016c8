import { setTimeout as sleep } from 'node:timers/promises';
import { PipelineProvider, ResilienceEvents } from 'nestjs-resilience-pipelines';
import { compile, ourLogs } from '../support/nest.js';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { redisStore } from '../support/stores.js';
import { succeeds, until } from '../support/until.js';

const limit = { permitLimit: 3, window: '1h', shared: true };
const pipelines = {
  limited: { rateLimiter: limit },
  other: { rateLimiter: { ...limit, permitLimit: 1e6 } },
  slots: { bulkhead: { permitLimit: 3, shared: true } },
  breaker: { circuitBreaker: { shared: true } },
};

describeWithRedis('a RedisStore whose server goes away', () => {
  const redis = useRedis();

  async function replica(options = {}) {
    const app = await compile({
      pipelines,
      store: redisStore(redis, { timeout: 400, ...options }),
    });
    const events = [];
    app.get(ResilienceEvents).events$.subscribe(({ name }) => {
      if (name.startsWith('OnStore')) events.push(name);
    });
    await app.init();
    const call = async (name = 'limited') => {
      const outcome = await app
        .get(PipelineProvider)
        .get(name)
        .executeOutcome(() => sleep(1));
      return outcome.ok ? 'ok' : outcome.error.code;
    };
    const admitted = async (times, name?) =>
      (await Promise.all(Array.from({ length: times }, () => call(name)))).filter(
        (it) => it === 'ok',
      ).length;
    const hears = (name) => until(() => events.at(-1) === name);
    return { app, events, call, admitted, hears };
  }

  const outages = {
    frozen: { begin: () => redis.freeze(), end: () => redis.thaw() },
    killed: { begin: () => redis.kill(), end: () => redis.start() },
  };

  describe.each(Object.entries(outages))('%s', (_, { begin, end }) => {
    it('limits locally, tells of loss and recovery once each, and replays nothing', async () => {
      const { events, admitted, hears } = await replica();
      // Redis has the script, so it would run a command that was left in its socket.
      await admitted(1, 'other');
      await begin();
      expect(await admitted(20)).toBe(3);
      await sleep(500);
      expect(await admitted(20)).toBe(0);
      await end();
      await hears('OnStoreRecovered');

      expect(await admitted(20)).toBe(0);
      expect(await redis.admin.llen('resilience:v1:{limited:rateLimiter}:sliding-window')).toBe(3);
      expect(events).toEqual(['OnStoreLost', 'OnStoreRecovered']);
    });

    it('lets the application start, and joins in later', async () => {
      await begin();
      const { admitted, hears } = await replica();
      expect(ourLogs().filter(({ message }) => message.includes('OnStoreLost'))).toHaveLength(1);
      expect(await admitted(2)).toBe(2);
      await end();
      await hears('OnStoreRecovered');
      expect(await (await replica()).admitted(3)).toBe(1);
      expect(await admitted(1)).toBe(0);
    });

    it('lets the application close', async () => {
      const { app } = await replica();
      await begin();
      await app.close();
      await end();
      await until(
        succeeds(async () =>
          expect(await redis.admin.info('clients')).toMatch(/connected_clients:1\r/),
        ),
      );
    });
  });

  it('makes no call wait once the outage is known', async () => {
    const { app, call } = await replica({ onFailure: 'allow' });
    redis.freeze();
    await call();
    for (const name of Object.keys(pipelines)) {
      const result = app
        .get(PipelineProvider)
        .get(name)
        .execute(() => 'ok');
      expect(await Promise.race([result, new Promise((resolve) => setImmediate(resolve))])).toBe(
        'ok',
      );
    }
  });

  it.each([
    ['local', 3],
    ['allow', 10],
    ['deny', 0],
  ])(
    "with onFailure '%s', admits %i of 10 calls under a limit of 3",
    async (onFailure, expected) => {
      const { admitted, hears } = await replica({ onFailure });
      await redis.kill();
      await hears('OnStoreLost');
      expect([await admitted(10, 'limited'), await admitted(10, 'slots')]).toEqual([
        expected,
        expected,
      ]);
    },
  );

  it("with onFailure 'deny', refuses with each strategy's own error", async () => {
    const { call, hears } = await replica({ onFailure: 'deny' });
    await redis.kill();
    await hears('OnStoreLost');
    expect(await Promise.all(['limited', 'slots', 'breaker'].map(call))).toEqual([
      'RATE_LIMITED',
      'BULKHEAD_FULL',
      'CIRCUIT_OPEN',
    ]);
  });

  it.each([
    ['is out of memory', 'maxmemory'],
    ['lacks a replica to write to', 'min-replicas-to-write'],
  ])('stays lost for as long as Redis %s', async (_, setting) => {
    const { events, call, hears } = await replica();
    await redis.admin.config('RESETSTAT');
    await redis.admin.config('SET', setting, 1);
    try {
      await until(async () => {
        await call('other');
        return (
          Number(/(?:OOM|NOREPLICAS):count=(\d+)/.exec(await redis.admin.info('errorstats'))?.[1]) >
          4
        );
      });
      expect(events).toEqual(['OnStoreLost']);
    } finally {
      await redis.admin.config('SET', setting, 0);
    }
    await hears('OnStoreRecovered');
  });

  it('does not take a blocked event loop for an outage', async () => {
    const { events, admitted } = await replica({ onFailure: 'deny' });
    await redis.admin.script('FLUSH');
    const calls = admitted(5);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
    expect(await calls).toBe(3);
    expect(events).toEqual([]);
  });

  it('keeps a foreign value under one key from the other pipelines', async () => {
    const { events, admitted } = await replica({ onFailure: 'deny' });
    await admitted(1);
    for (const key of await redis.admin.keys('*{limited:*')) {
      await redis.admin.multi().del(key).sadd(key, 'foreign').exec();
    }
    expect([await admitted(2), await admitted(2, 'other')]).toEqual([0, 2]);
    expect(events).toEqual([]);
    expect(ourLogs().filter(({ message }) => message.includes('WRONGTYPE'))).toHaveLength(1);
  });
});
