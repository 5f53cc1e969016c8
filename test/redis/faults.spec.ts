import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { authority } from '../support/certificates.js';
import { needing } from '../support/needing.js';
import { usePrograms } from '../support/program.js';
import { formCluster, freePort, RedisServer } from '../support/redis.js';
import { until } from '../support/until.js';

const host = '127.0.0.1';

/** Gives a program `start(options of a client)`. With `nodes`, the client is a Cluster. */
const prelude = (library: string) => `
  import 'reflect-metadata';
  import { Module } from '@nestjs/common';
  import { NestFactory } from '@nestjs/core';
  import Client from '${library}';
  import { PipelineProvider, ResilienceModule } from './index.js';
  import { RedisStore } from './redis/index.js';

  const lines = [];
  const logger = { log() {}, warn() {}, error: (line) => lines.push(line) };

  async function start({ nodes, ...options }, timeout = '2s') {
    const client = nodes
      ? new Client.Cluster(nodes, { redisOptions: options, lazyConnect: true })
      : new Client({ ...options, lazyConnect: true });
    const store = new RedisStore(client, { timeout, onFailure: 'deny' });
    const pipelines = { api: { rateLimiter: { permitLimit: 1000, window: '1h', shared: true } } };
    class App {}
    Module({ imports: [ResilienceModule.forRoot({ store, pipelines })] })(App);
    const app = await NestFactory.createApplicationContext(App, { logger, abortOnError: false });
    const call = () => app.get(PipelineProvider).get('api').executeOutcome(() => {});
    return { call, close: () => app.close() };
  }`;

needing('redis-server', 'openssl').describe('a process with a RedisStore', () => {
  const run = usePrograms({ withNest: true });
  const stops: (() => unknown)[] = [];
  /** For each kind of server: the options of a client, and what the log must say. */
  let cases: Record<string, [client: object, expected: RegExp]>;
  let faults: object[];

  async function redis(extras = {}, clustered = false) {
    const server = new RedisServer(clustered, extras);
    stops.push(() => server.stop());
    return server.start();
  }

  async function impostor(serve: (socket: net.Socket) => void) {
    const server = net.createServer((socket) => {
      stops.push(() => socket.destroy());
      serve(socket.on('error', () => {}));
    });
    await once(server.listen(0, host), 'listening');
    stops.push(() => server.close());
    return { host, port: (server.address() as net.AddressInfo).port };
  }

  beforeAll(async () => {
    const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'certificates-'));
    stops.push(() => fs.rmSync(folder, { recursive: true, force: true }));
    const issue = authority(folder);
    const files = issue('good');
    const [ca, cert, key] = Object.values(files).map((file) => fs.readFileSync(file, 'utf8'));
    const tls = { ca };

    const good = await redis({ tls: files });
    const expired = await redis({ tls: issue('expired', { expired: true }) });
    const misnamed = await redis({ tls: issue('misnamed', { subject: 'DNS:other.invalid' }) });
    const mutual = await redis({ tls: files, args: ['--tls-auth-clients', 'yes'] });
    const node = await redis(
      { tls: files, args: ['--tls-cluster', 'yes', '--cluster-announce-ip', host] },
      true,
    );
    const sentinel = await redis({
      tls: files,
      args: ['--tls-replication', 'yes'],
      sentinel: [`sentinel monitor shop ${host} ${good.tlsPort} 1`],
    });
    await formCluster([node]);

    const secure = ({ tlsPort }: RedisServer) => ({ host, port: tlsPort });
    const plain = { host, port: good.port };
    const nodes = [secure(node)];
    const watched = { name: 'shop', sentinels: [secure(sentinel)], enableTLSForSentinelMode: true };
    const web = await impostor((it) => it.on('data', () => it.write('HTTP/1.1 400 Bad\r\n\r\n')));
    const agreeable = await impostor((it) =>
      it.on('data', (data) => it.write('+OK\r\n'.repeat(String(data).match(/^\*/gm)?.length))),
    );
    const resetting = await impostor((it) => it.on('data', () => it.resetAndDestroy()));
    const silent = await impostor((it) => it.resume());
    const [works, untrusted] = [/^works$/, /self.signed certificate/];

    cases = {
      TLS: [{ ...secure(good), tls }, works],
      'mutual TLS': [{ ...secure(mutual), tls: { ca, cert, key } }, works],
      'a Cluster with TLS': [{ nodes, tls }, works],
      'Sentinel with TLS': [{ ...watched, tls, sentinelTLS: tls }, works],
      'an untrusted certificate': [{ ...secure(good), tls: {} }, untrusted],
      'an untrusted Cluster': [{ nodes, tls: {} }, untrusted],
      'an untrusted Sentinel': [{ ...watched, tls, sentinelTLS: {} }, untrusted],
      "a Sentinel's untrusted master": [{ ...watched, tls: {}, sentinelTLS: tls }, untrusted],
      'an expired certificate': [{ ...secure(expired), tls }, /certificate has expired/],
      "another host's certificate": [{ ...secure(misnamed), tls }, /does not match certificate/],
      'no client certificate': [{ ...secure(mutual), tls }, /certificate required|client cert/],
      'a key that is none': [{ ...secure(good), tls: { ca, cert, key: 'key' } }, /DECODER|PEM/],
      'plain text to a TLS port': [secure(good), /expect TLS/],
      'TLS to a web server': [{ ...web, tls }, /wrong version number|packet length/],
      'a reset in the handshake': [{ ...resetting, tls }, /ECONNRESET.*TLS handshake/],
      'a wrong password': [{ ...plain, username: 'nobody', password: 'x' }, /WRONGPASS/],
      "a Cluster's wrong password": [{ nodes, tls, username: 'no', password: 'x' }, /WRONGPASS/],
      'a web server': [web, /Protocol error|RESP type/],
      'a server that says OK to all': [agreeable, /does not answer as Redis/],
      'a name with no server': [{ host: 'localhost', port: await freePort() }, /ECONNREFUSED/],
      'TLS to a plain port': [{ ...plain, tls }, /this may not be a TLS port/],
    };
    faults = [
      ...Object.values(cases).map(([client]) => client),
      { nodes: [silent], tls },
      { name: 'shop', sentinels: [silent], sentinelTLS: tls, failoverDetector: true },
    ];
  }, 60_000);
  afterAll(() => Promise.all(stops.map((stop) => stop())));

  describe.each(['ioredis', 'iovalkey'])('on %s', (library) => {
    it('works over TLS, names the cause of each fault, outlives them all, and exits', async () => {
      const clients = Object.entries(cases).map(([name, [client]]) => [name, client]);
      const [output] = await run(`${prelude(library)}
        const results = {};
        for (const [name, client] of ${JSON.stringify(clients)}) {
          const { ok } = await (await start(client)).call();
          results[name] = ok ? 'works' : lines.splice(0).find((it) => it.includes('OnStoreLost'));
        }
        log(JSON.stringify(results));`);

      expect(JSON.parse(output)).toEqual(
        Object.fromEntries(
          Object.entries(cases).map(([name, [, text]]) => [name, expect.stringMatching(text)]),
        ),
      );
    });
  });

  it('exits whether it is closed or left open in the middle of attempts to connect', async () => {
    const output = await run(`${prelude('ioredis')}
      await Promise.all(${JSON.stringify(faults)}.map(async (client, index) => {
        const [app] = await Promise.all([start(client, '100ms'), start(client, '100ms')]);
        await sleep(index * 10);
        await app.close();
      }));
      await sleep(200);
      log('alive');`);

    expect(output).toEqual(['alive']);
  });

  it('survives a Cluster that sends it to a frozen node in the middle of resharding', async () => {
    const nodes = [await redis({}, true), await redis({}, true)];
    const [source, target] = nodes;
    await formCluster([source], [target]);
    const id = await target.admin.cluster('MYID');
    const slot = await source.admin.cluster('KEYSLOT', '{api:rateLimiter}');
    await until(() => source.admin.cluster('SETSLOT', slot, 'MIGRATING', id));
    target.freeze();

    const output = await run(`${prelude('ioredis')}
      const app = await start({ nodes: [{ host: '${host}', port: ${source.port} }] }, '300ms');
      log((await app.call()).ok);
      await app.close();
      await sleep(200);`);

    expect(output).toEqual(['false']);
    expect(await source.admin.info('errorstats')).toContain('errorstat_ASK');
  });
});
