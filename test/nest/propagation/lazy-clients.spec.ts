import { once } from 'node:events';
import net from 'node:net';
import { Controller, Module } from '@nestjs/common';
import { Client, type ClientProxy, ClientProxyFactory, ClientsModule } from '@nestjs/microservices';
import { FakeClock } from '../../support/clock.js';
import { until } from '../../support/until.js';
import { adapters, application, hanging, within } from './http-support.js';

describe.each(['ClientsModule', '@Client()', 'ClientProxyFactory'])('a client from %s', (kind) => {
  it('connects outside the request that uses it first', async () => {
    const upstream = net.createServer().listen(0, '127.0.0.1');
    await once(upstream, 'listening');
    const options = { host: '127.0.0.1', port: (upstream.address() as net.AddressInfo).port };

    @Controller()
    class Shop {
      @Client({ options }) decorated: ClientProxy;
      made = ClientProxyFactory.create({ options });
    }
    @Module({ imports: [ClientsModule.register([{ name: 'STOCK', options }])] })
    class Clients {}

    const work = hanging();
    let client: ClientProxy;
    let timeLeft: number;
    const handle = async ({ app, run }) => {
      const { decorated, made } = app.get(Shop);
      client = { ClientsModule: app.get('STOCK'), '@Client()': decorated }[kind] ?? made;
      await client.connect();
      // Nest 10 and 11 hand the replies of all requests on from this listener's context.
      client.unwrap<net.Socket>().on('data', () => run((it) => (timeLeft = it.timeLeft())));
      return run(work);
    };
    const settings = { clock: new FakeClock(), pipelines: { main: {} } };
    const more = { imports: [Clients], controllers: [Shop] };
    const { request } = await application(adapters[0][1], settings, handle, more);

    void request(within(100)).catch(() => {});
    const [socket] = await once(upstream, 'connection');
    try {
      await until(() => work.signals.length > 0);
      socket.write('2#{}');
      await until(() => timeLeft !== undefined);
      expect(timeLeft).toBe(Infinity);
    } finally {
      await client.close();
      socket.destroy();
      upstream.close();
    }
  });
});
