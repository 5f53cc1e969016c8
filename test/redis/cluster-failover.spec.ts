import { Cluster } from 'ioredis';
import { Cluster as ValkeyCluster } from 'iovalkey';
import { describeWithRedis, formCluster, useServers } from '../support/redis.js';
import { reports, useStoreUsers } from '../support/redis-traffic.js';
import { until } from '../support/until.js';

describeWithRedis('a RedisStore on a Cluster', () => {
  const server = useServers();
  const application = useStoreUsers();

  /** Three masters, of which `owner` has the rate limiter's slot, and `heir` as its replica. */
  async function cluster() {
    const args = ['--cluster-node-timeout', 1000, '--repl-diskless-sync-delay', 0];
    const [heir, ...masters] = await Promise.all(
      [0, 1, 2, 3].map(() => server({ clustered: true, args })),
    );
    await formCluster(masters, [heir]);
    const slot = await heir.admin.cluster('KEYSLOT', '{api:rateLimiter}');
    const owner = masters[Math.floor((slot * 3) / 16384)];
    await heir.admin.cluster('REPLICATE', await owner.admin.cluster('MYID'));
    await reports(heir, 'master_link_status:up');
    for (const { admin } of masters) {
      await until(async () => (await admin.cluster('NODES')).includes('slave'));
    }
    // The rights that the docs list.
    const rights = '+@connection +@read +@write +info +eval +evalsha +time +publish +subscribe';
    const rules = `on >secret ~resilience:* &resilience:* ${rights} +cluster|slots`.split(' ');
    for (const { admin } of [heir, ...masters]) await admin.acl('SETUSER', 'shop', ...rules);
    const redisOptions = { username: 'shop', password: 'secret' };
    const { host, port } = owner;
    const client = (Client) => new Client([{ host, port }], { redisOptions, lazyConnect: true });
    const [one, idle] = [
      await application(client(Cluster)),
      await application(client(ValkeyCluster)),
    ];
    await one.uses(owner);
    // A node lists its replica only once that has copied something.
    await owner.admin.wait(1, 5000);
    void one.traffic();
    return { owner, heir, one, idle, others: masters.filter((it) => it !== owner) };
  }

  it.each([
    ['is killed', 'kill'],
    ['freezes', 'freeze'],
  ])(
    'follows a failover under traffic when its start-up node %s',
    async (_, fail) => {
      const { owner, heir, others, one, idle } = await cluster();

      await owner[fail]();
      await until(() => idle.call().then((passed) => !passed));
      await reports(heir, 'role:master');
      for (const { admin } of [heir, ...others]) {
        await until(async () => (await admin.cluster('INFO')).includes('cluster_state:ok'));
      }

      await one.uses(heir);
      await idle.uses(heir);
      await one.isolate();
      await until(idle.isolated);
      expect(one.events.slice(0, 2)).toEqual(['OnStoreLost', 'OnStoreRecovered']);
    },
    60_000,
  );

  it('has no outage when a master hands over to its replica on request', async () => {
    const { heir, one, idle } = await cluster();

    await heir.admin.cluster('FAILOVER');
    await reports(heir, 'role:master');

    await one.uses(heir);
    await idle.uses(heir);
    expect([one.events, idle.events]).toEqual([[], []]);
  }, 60_000);
});
