import { describeWithRedis, useRedis, useRedisCluster } from '../support/redis.js';
import { useReplicas } from '../support/replicas.js';
import { succeeds, until } from '../support/until.js';

const options = {
  pipelines: { payments: { circuitBreaker: { shared: true } }, mail: { timeout: '5s' } },
  chaos: { enabled: true },
};
const allIn = (fleet, state) =>
  Promise.all(fleet.map((it) => until(async () => (await it.state('payments')) === state)));

describeWithRedis('controls across processes', () => {
  const replica = useReplicas();

  async function reachesAll(redis) {
    const join = () => replica({ ...options, redis });
    const [a, b] = await Promise.all([join(), join()]);
    await Promise.all([
      a.control('update', 'mail', { rateLimiter: { permitLimit: 2, window: '1h' } }),
      b.control('update', 'mail', { bulkhead: { permitLimit: 1 } }),
      a.control('isolate', 'payments'),
    ]);
    await a.kill();
    await allIn([b], 'isolated');

    const late = await join();
    expect(await late.call('payments')).toEqual(['CIRCUIT_ISOLATED']);
    expect(await late.hold('mail')).toBe('held');
    expect(await late.call('mail')).toEqual(['BULKHEAD_FULL']);
    expect(await late.call('mail')).toEqual(['RATE_LIMITED']);
    await late.control('close', 'payments');
    await allIn([b, late], 'closed');
    expect(await b.call('payments')).toEqual(['ok']);
  }

  describe('on one server', () => {
    const redis = useRedis();

    it('outlive their sender, and reach a later process', () => reachesAll(redis.url), 60_000);

    it('keep running processes isolated through a kill and an empty restart', async () => {
      const join = () => replica({ ...options, redis: redis.url });
      const [a, b] = await Promise.all([join(), join()]);
      await a.control('isolate', 'payments');
      await allIn([b], 'isolated');
      await redis.kill();
      await expect(b.control('stopChaos')).rejects.toThrow('this replica only');

      await redis.start();
      for (const it of [a, b]) {
        await until(succeeds(() => it.control('reset', 'mail')));
        expect(await it.call('payments')).toEqual(['CIRCUIT_ISOLATED']);
      }
      await b.control('close', 'payments');
      await allIn([a, b], 'closed');
    }, 60_000);
  });

  describe('on a Cluster', () => {
    const cluster = useRedisCluster();

    it(
      'outlive their sender, and reach a later process',
      () => reachesAll(cluster.nodes()),
      60_000,
    );
  });
});
