import { setTimeout as sleep } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { sharedBreaker } from '../support/breakers.js';
import { describeWithRedis, useRedis, useRedisCluster } from '../support/redis.js';
import { useReplicas } from '../support/replicas.js';
import { succeeds, until } from '../support/until.js';

jest.setTimeout(60_000);

const SHORT_BREAK = '1s';

describeWithRedis('a breaker shared by several processes', () => {
  const redis = useRedis();
  const replica = useReplicas();
  const fleet = (size, options, target: unknown = redis.url) =>
    Promise.all(
      Array.from({ length: size }, () => replica({ redis: target, ...sharedBreaker(options) })),
    );
  const allBecome = (state, all) =>
    until(
      succeeds(async () => {
        expect(await Promise.all(all.map((it) => it.state('pay')))).toEqual(all.map(() => state));
      }),
    );
  const commands = async (pattern) => {
    const stats = await redis.admin.info('commandstats');
    const counts = stats.matchAll(new RegExp(`cmdstat_(?:${pattern}):calls=(\\d+)`, 'g'));
    return [...counts].reduce((sum, [, calls]) => sum + Number(calls), 0);
  };

  it('opens all circuits on spread failures, and keeps only keys that expire', async () => {
    const all = await fleet(3, { minimumThroughput: 12, failureRatio: 0.5 });
    await all[0].call('pay', { partition: 'tenant' });
    await Promise.all(all.map((it) => it.call('pay', { times: 4, fail: true })));
    await allBecome('open', all);
    const keys = (await redis.admin.keys('*{pay:circuitBreaker}*')).sort();
    expect(keys.map((key) => key.split('}')[1])).toEqual([':circuits', ':counts:tenant']);
    for (const key of keys) expect(await redis.admin.pttl(key)).toBeGreaterThan(0);
  });

  it('serves calls without Redis, and sends their counts in one batch', async () => {
    const [a] = await fleet(1, {});
    redis.freeze();
    expect(new Set(await a.call('pay', { times: 2000 }))).toEqual(new Set(['ok']));
    expect(await a.events()).not.toContain('OnStoreLost');
    const before = Date.now();
    redis.thaw();
    const counts = await until(async () => {
      const [key] = await redis.admin.keys('*:counts');
      return key !== undefined && JSON.parse(await redis.admin.get(key));
    });
    expect(counts.buckets).toEqual([[expect.any(Number), 2000, 0]]);
    expect(counts.buckets[0][0]).toBeGreaterThanOrEqual(before);

    const batches = await commands('hexists');
    await sleep(400);
    expect(await commands('hexists')).toBe(batches);
  });

  it('catches up on a change whose message was lost', async () => {
    const [a] = await fleet(1, { consecutiveFailures: 1 });
    await a.call('pay', { fail: true });
    const hash = await until(async () => (await redis.admin.keys('*:circuits'))[0]);
    // What closing the circuit stores, without its message.
    await redis.admin.multi().hdel(hash, 'circuit').hincrby(hash, 'version', 1).exec();
    await allBecome('closed', [a]);
  });

  it("refuses without asking while a probe runs, and takes over a killed prober's lease", async () => {
    const [a, b] = await fleet(2, {
      consecutiveFailures: 1,
      breakDuration: SHORT_BREAK,
      probeTimeout: '3s',
    });
    await a.call('pay', { fail: true });
    await allBecome('half-open', [a, b]);
    await until(async () => (await a.hold('pay')) === 'held');
    await until(async () => (await b.events()).includes('OnCircuitHalfOpened'));

    const before = await commands('eval|evalsha');
    for (let call = 0; call < 50; call++) expect(await b.call('pay')).toEqual(['CIRCUIT_OPEN']);
    // Only the periodic reads.
    expect((await commands('eval|evalsha')) - before).toBeLessThan(20);

    await a.kill();
    await until(async () => (await b.call('pay'))[0] === 'ok');
    expect(await b.state('pay')).toBe('closed');
  });

  it('drops circuits that nobody has probed for an hour', async () => {
    const [a] = await fleet(1, { consecutiveFailures: 1 });
    await a.call('pay', { fail: true, partition: 'gone' });
    const hash = await until(async () => (await redis.admin.keys('*:circuits'))[0]);
    const circuit = JSON.parse(await redis.admin.hget(hash, 'circuit:gone'));
    await redis.admin.hset(hash, 'circuit:gone', JSON.stringify({ ...circuit, endsAt: 0 }));
    await a.call('pay', { fail: true, partition: 'other' });
    await until(async () => (await redis.admin.hexists(hash, 'circuit:gone')) === 0);
    expect(await redis.admin.hexists(hash, 'circuit:other')).toBe(1);
  });

  describe('on a Cluster', () => {
    const cluster = useRedisCluster();

    it('pools, probes and closes, also after the scripts are flushed', async () => {
      const all = await fleet(
        2,
        { consecutiveFailures: 2, breakDuration: SHORT_BREAK },
        cluster.nodes(),
      );
      const partition = '{elsewhere}';
      for (const it of all) await it.call('pay', { fail: true, partition });
      await allBecome('half-open', all);
      for (const { admin } of cluster.servers) await admin.script('FLUSH');
      await until(async () => (await all[0].call('pay', { partition }))[0] === 'ok');
      await allBecome('closed', all);
      for (const it of all) expect(await it.events()).not.toContain('OnStoreLost');
    });
  });
});
