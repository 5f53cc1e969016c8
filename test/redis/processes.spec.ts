import { describeWithRedis, useRedis } from '../support/redis.js';
import { useReplicas } from '../support/replicas.js';
import { succeeds, until } from '../support/until.js';

const count = (results, wanted) => results.flat().filter((it) => it === wanted).length;

describeWithRedis('replicas in processes of their own', () => {
  const redis = useRedis();
  const spawn = useReplicas();
  const fleet = (size, api, store?) =>
    Promise.all(
      Array.from({ length: size }, () => spawn({ redis: redis.url, pipelines: { api }, store })),
    );

  it.each(['sliding-window', 'fixed-window', 'token-bucket'])(
    'admit exactly the limit between them with a %s',
    async (algorithm) => {
      const replicas = await fleet(3, {
        rateLimiter: { algorithm, permitLimit: 100, window: '1000d', shared: true },
      });
      const results = await Promise.all(replicas.map((it) => it.call('api', { times: 200 })));
      expect([count(results, 'ok'), count(results, 'RATE_LIMITED')]).toEqual([100, 500]);
    },
  );

  it('open every circuit on failures that none of them would act on alone', async () => {
    const replicas = await fleet(3, {
      circuitBreaker: { minimumThroughput: 12, breakDuration: '1h', shared: true },
    });
    await Promise.all(replicas.map((it) => it.call('api', { times: 4, fail: true })));
    for (const replica of replicas)
      await until(async () => (await replica.state('api')) === 'open');
  });

  it('get back the slot of one that is killed', async () => {
    const [doomed, survivor] = await fleet(2, { bulkhead: { permitLimit: 1, shared: true } });
    expect(await doomed.hold('api')).toBe('held');
    expect(await survivor.call('api')).toEqual(['BULKHEAD_FULL']);
    await doomed.kill();
    await until(
      succeeds(async () => expect(await survivor.call('api')).toEqual(['ok'])),
      45_000,
    );
  }, 60_000);

  it('get back the probe of one that is killed', async () => {
    const [doomed, survivor] = await fleet(2, {
      circuitBreaker: {
        consecutiveFailures: 1,
        breakDuration: 200,
        probeTimeout: '2s',
        shared: true,
      },
    });
    await doomed.call('api', { fail: true });
    await until(async () => (await survivor.state('api')) !== 'closed');
    await until(async () => (await doomed.hold('api')) === 'held');
    expect(await survivor.call('api')).toEqual(['CIRCUIT_OPEN']);
    await doomed.kill();
    await until(succeeds(async () => expect(await survivor.call('api')).toEqual(['ok'])));
  });

  it('carry on through a frozen server, and leave it no backlog', async () => {
    const api = { rateLimiter: { permitLimit: 10, window: '1h', shared: true } };
    const replicas = await fleet(2, api, { timeout: 400, onFailure: 'allow' });
    const round = async () =>
      count(await Promise.all(replicas.map((it) => it.call('api', { times: 50 }))), 'ok');
    await replicas[0].call('api');
    redis.freeze();
    expect([await round(), await round()]).toEqual([100, 100]);
    redis.thaw();
    for (const replica of replicas) {
      await until(async () => (await replica.events()).includes('OnStoreRecovered'));
    }
    expect(await round()).toBe(9);
  });

  it.each([
    ['running', () => {}],
    ['frozen', () => redis.freeze()],
    ['killed', () => redis.kill()],
  ])('exit when idle, without being closed, beside a %s server', async (_, disturb) => {
    const api = {
      circuitBreaker: { shared: true },
      bulkhead: { shared: true },
      retry: { budget: { shared: true } },
    };
    const [replica] = await fleet(1, api, { timeout: 400 });
    await disturb();
    expect(await replica.call('api')).toEqual(['ok']);
    expect(await replica.leave()).toBe(0);
  });

  it('stay alive for a call that waits for Redis', async () => {
    const [replica] = await fleet(1, {
      rateLimiter: { permitLimit: 1, window: '1h', shared: true },
    });
    // With no script cached, the permit is taken only if the process lives to send a second command.
    await redis.admin.script('FLUSH');
    await redis.admin.call('CLIENT', 'PAUSE', 500);
    replica.call('api').catch(() => {});
    expect(await replica.leave()).toBe(0);
    expect(await redis.admin.keys('*{api:rateLimiter}*')).toHaveLength(1);
  });
});
