import { Cluster, Redis } from 'ioredis';
import { describeWithRedis, formCluster, useServers } from '../support/redis.js';
import { useRedisRelays } from '../support/redis-relay.js';
import { useStoreUsers } from '../support/redis-traffic.js';
import { until } from '../support/until.js';

describeWithRedis('a RedisStore', () => {
  const server = useServers();
  const relayTo = useRedisRelays();
  const application = useStoreUsers();
  const client = ({ host, port }) => new Redis({ host, port, lazyConnect: true });

  describe('whose round trip takes more than half of the timeout', () => {
    it('has no outage when a script must be loaded again', async () => {
      const redis = await server();
      const relay = await relayTo(redis);
      const app = await application(client(relay));
      await app.uses(redis);
      relay.roundTrip = 600;

      await redis.admin.script('FLUSH');

      expect([await app.call(), app.events]).toEqual([true, []]);
    });

    it('has no outage when a slot has moved to another node', async () => {
      const nodes = await Promise.all([0, 1].map(() => server({ clustered: true })));
      await formCluster(nodes);
      const relays = await Promise.all(nodes.map(relayTo));
      const natMap = Object.fromEntries(
        relays.map(({ host, port, target }) => [`${host}:${target.port}`, { host, port }]),
      );
      const app = await application(
        new Cluster(Object.values(natMap), { natMap, lazyConnect: true }),
      );
      const slot = await nodes[0].admin.cluster('KEYSLOT', '{api:rateLimiter}');
      const next = nodes[slot < 8192 ? 1 : 0];
      const id = await next.admin.cluster('MYID');
      await next.admin.cluster(
        'SETSLOT',
        slot,
        'IMPORTING',
        await nodes[slot < 8192 ? 0 : 1].admin.cluster('MYID'),
      );
      for (const { admin } of nodes) await admin.cluster('SETSLOT', slot, 'NODE', id);
      for (const relay of relays) relay.roundTrip = 600;

      expect([await app.call(), app.events]).toEqual([true, []]);
      expect(await next.admin.keys('*rateLimiter*')).not.toEqual([]);
    });
  });

  describe('whose server has become a replica', () => {
    async function demoted() {
      const [old, master] = [
        await server(),
        await server({ args: ['--repl-diskless-sync-delay', 0] }),
      ];
      const relay = await relayTo(old);
      const app = await application(client(relay));
      await old.admin.replicaof(master.host, master.port);
      await until(async () => !(await app.call()));
      return { old, master, relay, app };
    }

    it('moves on once the address leads to the master', async () => {
      const { master, relay, app } = await demoted();
      relay.target = master;
      await app.uses(master);
      expect(app.events).toEqual(['OnStoreLost', 'OnStoreRecovered']);
    });

    it('stays subscribed while it looks for the master', async () => {
      const { old } = await demoted();
      const subscribers = async () =>
        (await old.admin.client('LIST', 'TYPE', 'pubsub')).match(/^id=\d+/gm) ?? [];
      const connections = async () =>
        Number(/total_connections_received:(\d+)/.exec(await old.admin.info('stats'))[1]);
      const [[first], before] = [await subscribers(), await connections()];

      await until(async () => (await connections()) >= before + 4);

      expect(await subscribers()).toContain(first);
    });
  });
});
