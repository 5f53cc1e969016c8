import { once } from 'node:events';
import { ApolloDriver } from '@nestjs/apollo';
import { GraphQLModule, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { ResilienceModule, Retry } from 'nestjs-resilience-pipelines';
import { of } from 'rxjs';
import { WebSocket } from 'ws';
import { closeAfterTest, flaky, serve, testingModule, twice } from '../../support/nest.js';
import { until } from '../../support/until.js';

it("covers a resolver's queries and fields", async () => {
  const [root, field] = [flaky(2), flaky(2)];

  @Retry(twice)
  @Resolver('Order')
  class Orders {
    @Query('order')
    async order() {
      return { id: await root.call() };
    }

    @ResolveField('price')
    price() {
      return field.call();
    }
  }
  const typeDefs = 'type Order { id: ID, price: String } type Query { order: Order }';
  const graphql = GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs });
  const { request } = await serve({
    imports: [ResilienceModule.forRoot(), graphql],
    providers: [Orders],
  });

  const response = await request('/graphql', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ query: '{ order { id price } }' }),
  });
  expect(await response.json()).toEqual({ data: { order: { id: 'ok', price: 'ok' } } });
});

it("covers a gateway's handlers, and sends every value of one that streams", async () => {
  let runs = 0;

  @WebSocketGateway()
  @Retry(twice)
  class Gateway {
    @SubscribeMessage('count')
    count() {
      if (++runs < 3) throw new Error('down');
      return of(1, 2);
    }
  }
  const module = await testingModule({
    imports: [ResilienceModule.forRoot()],
    providers: [Gateway],
  }).compile();
  const app = module.createNestApplication();
  closeAfterTest({ close: async () => socket.terminate() });
  await closeAfterTest(app).useWebSocketAdapter(new WsAdapter(app)).listen(0, '127.0.0.1');
  const socket = new WebSocket((await app.getUrl()).replace('http', 'ws'));
  const messages = [];
  socket.on('message', (data) => messages.push(String(data)));
  await once(socket, 'open');

  socket.send(JSON.stringify({ event: 'count' }));
  await until(() => messages.length === 2);
  expect(messages).toEqual(['1', '2']);
});
