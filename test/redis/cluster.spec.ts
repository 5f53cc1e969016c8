import { describeWithRedis, useRedisCluster } from '../support/redis.js';
import { useReplicas } from '../support/replicas.js';
import { succeeds, until } from '../support/until.js';

const names = ['payments', 'orders', 'stock', 'search', 'mail', 'prices', 'users', 'tax'];
const everything = {
  retry: { maxRetryAttempts: 0, budget: { shared: true } },
  circuitBreaker: { consecutiveFailures: 2, breakDuration: '1h', shared: true },
  rateLimiter: { permitLimit: 10, window: '1h', shared: true },
  bulkhead: { shared: true },
};
const pipelines = Object.fromEntries(names.map((name) => [name, everything]));
const storeEvents = async (replica) => (await replica.events()).filter((it) => /^OnStore/.test(it));

describeWithRedis('a RedisStore on a Cluster of three', () => {
  const { servers, nodes } = useRedisCluster();
  const spawn = useReplicas();
  const pair = (store) =>
    Promise.all([0, 1].map(() => spawn({ redis: nodes(), pipelines, store })));
  const admitted = async (replica, name, times) =>
    (await replica.call(name, { times })).filter((it) => it === 'ok').length;

  beforeEach(() => Promise.all(servers.map(({ admin }) => admin.flushall())));

  it('shares every kind of state over all nodes, with their scripts emptied halfway', async () => {
    const [one, two] = await pair({ onFailure: 'deny' });
    for (const name of names) expect(await admitted(one, name, 6)).toBe(6);
    await Promise.all(servers.map(({ admin }) => admin.script('FLUSH')));
    for (const name of names) expect(await admitted(two, name, 6)).toBe(4);

    await one.call('mail', { times: 2, fail: true, partition: '{b}' });
    await until(
      succeeds(async () =>
        expect(await two.call('mail', { partition: '{b}' })).toEqual(['CIRCUIT_OPEN']),
      ),
    );
    await one.control('isolate', 'tax');
    await until(async () => (await two.state('tax')) === 'isolated');

    for (const { admin } of servers) {
      expect(await admin.keys('*rateLimiter*')).not.toEqual([]);
      expect(await admin.info('errorstats')).not.toContain('CROSSSLOT');
    }
    expect([await storeEvents(one), await storeEvents(two)]).toEqual([[], []]);
    expect(await one.leave()).toBe(0);
  });

  it.each([0, 1, 2])('has one outage while node %i is frozen', async (index) => {
    const replica = await spawn({ redis: nodes(), pipelines, store: { timeout: 400 } });
    const callAll = () => Promise.all(names.map((name) => replica.call(name)));
    await callAll();
    servers[index].freeze();
    try {
      const end = Date.now() + 1500;
      await until(() => callAll().then(() => Date.now() > end));
      expect(await storeEvents(replica)).toEqual(['OnStoreLost']);
    } finally {
      servers[index].thaw();
    }
    await until(
      succeeds(async () =>
        expect(await storeEvents(replica)).toEqual(['OnStoreLost', 'OnStoreRecovered']),
      ),
    );
  });

  it('starts while a node is down, and recovers when it is back', async () => {
    await servers[1].kill();
    const replica = await spawn({ redis: nodes(), pipelines });
    expect(await admitted(replica, 'mail', 12)).toBe(10);
    await servers[1].start();
    await until(
      succeeds(async () => expect(await storeEvents(replica)).toEqual(['OnStoreRecovered'])),
    );
    expect([await admitted(replica, 'mail', 12), await admitted(replica, 'tax', 12)]).toEqual([
      0, 10,
    ]);
  });
});
