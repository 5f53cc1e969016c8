import { Redis } from 'ioredis';
import { Redis as Valkey } from 'iovalkey';
import { ourLogs } from '../support/nest.js';
import { describeWithRedis, type RedisServer, useServers } from '../support/redis.js';
import { reports, useStoreUsers } from '../support/redis-traffic.js';
import { until } from '../support/until.js';

describeWithRedis('a RedisStore behind Sentinel', () => {
  const server = useServers();
  const application = useStoreUsers();

  const watching = ({ host, port }: RedisServer, ...more: string[]) =>
    server({ sentinel: [`sentinel monitor shop ${host} ${port} 1`, ...more] });
  const client = (sentinels: RedisServer[], options = {}, Client = Redis) =>
    new Client({
      name: 'shop',
      sentinels: sentinels.map(({ host, port }) => ({ host, port })),
      lazyConnect: true,
      ...options,
    });

  it.each([
    ['is killed', (master) => master.kill()],
    ['freezes', (master) => master.freeze()],
    // The old master goes on taking writes for about ten seconds.
    [
      'is replaced on request',
      (_, sentinel) => until(() => sentinel.admin.call('SENTINEL', 'FAILOVER', 'shop')),
    ],
  ])('follows a failover under traffic when the master %s', async (_, fail) => {
    const master = await server({ args: ['--repl-diskless-sync-delay', 0] });
    const heir = await server({ args: ['--replicaof', master.host, master.port] });
    await reports(heir, 'master_link_status:up');
    const sentinel = await watching(
      master,
      'sentinel down-after-milliseconds shop 1000',
      'sentinel failover-timeout shop 3000',
    );
    await reports(sentinel, 'slaves=1');
    const one = await application(client([sentinel]));
    const idle = await application(client([sentinel], {}, Valkey));
    await one.uses(master);
    void one.traffic();

    await fail(master, sentinel);
    await reports(sentinel, `address=${heir.host}:${heir.port}`);

    await one.uses(heir);
    await idle.uses(heir);
    await one.isolate();
    await until(idle.isolated);
    expect(one.events.slice(0, 2)).toEqual(['OnStoreLost', 'OnStoreRecovered']);
  });

  it('starts past a silent first Sentinel, and comes back past it', async () => {
    const master = await server();
    const sentinels = [await watching(master), await watching(master)];
    sentinels[0].freeze();
    const app = await application(client(sentinels), { timeout: '3s' });
    expect(await app.call()).toBe(true);

    await master.admin.client('KILL', 'TYPE', 'pubsub');
    await until(() => app.events.length > 0);

    await app.uses(master);
    expect(app.events).toEqual(['OnStoreLost', 'OnStoreRecovered']);
  });

  it('believes most Sentinels, not a first one that names an old master', async () => {
    const [old, master] = [await server(), await server()];
    const sentinels = await Promise.all([old, master, master].map((it) => watching(it)));
    await (await application(client(sentinels))).uses(master);
  });

  it('asks the Sentinels that it has learned of, when the configured one is gone', async () => {
    const [master, next] = [await server(), await server()];
    const [first, learned] = [await watching(master), await watching(master)];
    await reports(first, 'sentinels=2');
    const app = await application(client([first]));
    await app.uses(master);

    await first.kill();
    await learned.admin.call('SENTINEL', 'REMOVE', 'shop');
    await learned.admin.call('SENTINEL', 'MONITOR', 'shop', next.host, next.port, 1);

    await app.uses(next);
  });

  it('returns to the last master when no Sentinel is left', async () => {
    const master = await server();
    const sentinel = await watching(master);
    const app = await application(client([sentinel]));
    await sentinel.kill();
    await master.restart();
    await app.uses(master);
  });

  it("uses the client's natMap and database, and each server's own password", async () => {
    const master = await server();
    const sentinel = await watching(master);
    const mapped = await server();
    const rights = ['+@connection', '+sentinel|get-master-addr-by-name', '+sentinel|sentinels'];
    await sentinel.admin.acl('SETUSER', 'asker', 'on', '>one', ...rights);
    await mapped.admin.acl('SETUSER', 'writer', 'on', '>two', '+@all', '~*', '&*');
    const app = await application(
      client([sentinel], {
        natMap: { [`${master.host}:${master.port}`]: { host: mapped.host, port: mapped.port } },
        db: 2,
        sentinelUsername: 'asker',
        sentinelPassword: 'one',
        username: 'writer',
        password: 'two',
      }),
    );
    await mapped.admin.select(2);
    await app.uses(mapped);
    expect(await sentinel.admin.client('LIST')).toContain('user=asker');
  });

  it('says so when the Sentinels know no master of that name', async () => {
    await application(client([await watching(await server())], { name: 'shpo' }));
    expect(ourLogs().at(-1).message).toMatch(/OnStoreLost.*No Sentinel.*shpo.*o such master/);
  });
});
