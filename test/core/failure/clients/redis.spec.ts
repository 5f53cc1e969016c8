import { Cluster, Redis } from 'ioredis';
import { describeWithRedis, freePort, useRedis, useServers } from '../../../support/redis.js';
import { until } from '../../../support/until.js';
import {
  DATABASE_IS_UP,
  IN_DOUBT,
  thrownBy,
  TRANSIENT,
  treatmentOf,
  UNKNOWN,
} from '../../../support/verdicts.js';

async function expectTreatment(work, message, expected) {
  const error = await thrownBy(work);
  expect(error.message).toMatch(message);
  expect(await treatmentOf(error)).toEqual(expected);
}

describeWithRedis('ioredis', () => {
  const redis = useRedis();
  const startServer = useServers();

  it.each([
    ['LPUSH text a', DATABASE_IS_UP],
    ['INCR text', DATABASE_IS_UP],
    ['INCRBYFLOAT text 1', DATABASE_IS_UP],
    ['INCRBY number 9223372036854775807', DATABASE_IS_UP],
    ['SET text a EX 0', DATABASE_IS_UP],
    ['SETRANGE text -1 a', DATABASE_IS_UP],
    ['SETRANGE text 999999999 a', DATABASE_IS_UP],
    ['SETBIT text -1 1', DATABASE_IS_UP],
    ['ZCOUNT scores low high', DATABASE_IS_UP],
    ['SCAN first', DATABASE_IS_UP],
    ['GEOADD places 200 100 a', DATABASE_IS_UP],
    ['XRANGE stream first last', DATABASE_IS_UP],
    ['RENAME missing other', DATABASE_IS_UP],
    ['MGET', DATABASE_IS_UP],
    ['NOSUCHCOMMAND', UNKNOWN],
    ['AUTH nobody wrong', UNKNOWN],
  ])('judges the reply to %s', async (line, expected) => {
    await redis.admin.mset({ text: 'a', number: 1 });
    const [command, ...args] = line.split(' ');
    expect(await treatmentOf(await thrownBy(() => redis.admin.call(command, ...args)))).toEqual(
      expected,
    );
  });

  it.each(['LOADING', 'BUSY', 'MASTERDOWN', 'TRYAGAIN'])(
    'finds %s transient, as a script replies with it',
    (code) =>
      expectTreatment(
        () => redis.admin.eval(`return redis.error_reply('${code} not now')`, 0),
        code,
        TRANSIENT,
      ),
  );

  it('finds a write to a replica transient, also in a transaction', async () => {
    const { admin } = await startServer();
    await admin.replicaof('127.0.0.1', await freePort());
    await expectTreatment(() => admin.set('a', 1), 'READONLY', TRANSIENT);
    await expectTreatment(() => admin.multi().set('a', 1).exec(), 'EXECABORT', TRANSIENT);
  });

  it('finds too few replicas transient', async () => {
    const { admin } = await startServer({ args: ['--min-replicas-to-write', 1] });
    await expectTreatment(() => admin.set('a', 1), 'NOREPLICAS', TRANSIENT);
  });

  it('finds a Cluster without slots transient', async () => {
    const { admin } = await startServer({ clustered: true });
    await expectTreatment(() => admin.get('a'), 'CLUSTERDOWN', TRANSIENT);
  });

  it.each([
    [{ commandTimeout: 50 }, 'Command timed out'],
    [{ socketTimeout: 50, retryStrategy: null }, /Socket timeout|Connection is closed/],
  ])('finds a silent server transient with %j', async (options, message) => {
    const client = redis.client(options);
    await expectTreatment(() => client.blpop('empty', 0), message, TRANSIENT);
  });

  it.each([
    [{ retryStrategy: null }, 'Connection is closed.'],
    [{ maxRetriesPerRequest: 0 }, 'max retries per request'],
    [{ enableOfflineQueue: false }, "Stream isn't writeable"],
  ])('finds a server that is down transient with %j', async (options, message) => {
    const client = redis.client({ ...options, port: await freePort() });
    await expectTreatment(() => client.get('a'), message, TRANSIENT);
  });

  it.each([
    [{}, /None of startup nodes|Failed to refresh slots/],
    [{ enableOfflineQueue: false }, "Cluster isn't ready"],
  ])('finds a Cluster that is down transient with %j', async (options, message) => {
    const nodes = [{ host: '127.0.0.1', port: await freePort() }];
    const cluster = new Cluster(nodes, { ...options, clusterRetryStrategy: () => null });
    cluster.on('error', () => {});
    await expectTreatment(() => cluster.get('a'), message, TRANSIENT).finally(() =>
      cluster.disconnect(),
    );
  });

  it('finds Sentinels that are down transient', async () => {
    const sentinels = [{ host: '127.0.0.1', port: await freePort() }];
    const client = new Redis({ sentinels, name: 'main', sentinelRetryStrategy: () => null });
    client.on('error', () => {});
    await expectTreatment(() => client.get('a'), 'All sentinels', TRANSIENT).finally(() =>
      client.disconnect(),
    );
  });

  it('does not repeat a transaction whose EXEC has had no answer', async () => {
    const server = await startServer();
    const client = server.client();
    const id = await client.client('ID');
    await server.admin.call('CLIENT', 'PAUSE', 10_000, 'WRITE');
    const thrown = thrownBy(() => client.multi().set('a', 1).exec());
    await until(async () => (await server.admin.info('clients')).includes('blocked_clients:1'));
    await server.admin.call('CLIENT', 'KILL', 'ID', id);
    const error = await thrown;
    expect(await treatmentOf(error)).toEqual(IN_DOUBT);
    expect(await treatmentOf(error.previousErrors[0])).toEqual(TRANSIENT);
  });
});
