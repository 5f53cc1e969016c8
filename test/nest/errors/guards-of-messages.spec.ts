import { fileURLToPath } from 'node:url';
import { status } from '@grpc/grpc-js';
import { Catch, Controller, UseFilters, UseGuards } from '@nestjs/common';
import { ExternalContextCreator } from '@nestjs/core';
import {
  ClientProxyFactory,
  GrpcMethod,
  MessagePattern,
  RpcException,
  Transport,
} from '@nestjs/microservices';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { BrokenCircuitError } from 'nestjs-resilience-pipelines';
import { lastValueFrom, of } from 'rxjs';
import { serveGateways } from '../../support/gateways.js';
import { closeAfterTest, serve, testingModule } from '../../support/nest.js';
import { freePorts } from '../../support/ports.js';
import { OPEN, refusal, resilience } from '../handlers/transport-support.js';

const Refused = () => UseGuards({ canActivate: () => Promise.reject(refusal()) });
const ANSWER = { status: 'error', ...OPEN, retryAfterSeconds: 2 };

function filter(answer, ...types) {
  @Catch(...types)
  class Filter {
    catch = answer;
  }
  return new Filter();
}

const naming = (...types) => filter((exception) => of(exception.constructor.name), ...types);

describe("a guard's error in a microservice", () => {
  async function ask({ own = [], start }) {
    @Controller()
    @UseFilters(...own)
    class Handlers {
      @MessagePattern('ask') @Refused() ask() {}
    }
    const options = { host: '127.0.0.1', port: (await freePorts(1))[0] };
    const tcp = { transport: Transport.TCP, options };
    const client = closeAfterTest(ClientProxyFactory.create(tcp));
    const module = await testingModule({
      imports: [resilience()],
      controllers: [Handlers],
    }).compile();
    await start(module, tcp);
    return lastValueFrom(client.send('ask', {})).catch((error) => error);
  }
  const alone =
    (...filters) =>
    (module, tcp) =>
      closeAfterTest(module.createNestMicroservice(tcp))
        .useGlobalFilters(...filters)
        .listen();
  const hybrid = (options) => async (module, tcp) => {
    const app = closeAfterTest(module.createNestApplication());
    app.connectMicroservice(tcp, options);
    // Too late for the microservice, so its errors must not reach this one.
    await app.useGlobalFilters(naming()).init();
    await app.startAllMicroservices();
  };

  it.each([
    [ANSWER, { start: alone() }],
    [ANSWER, { start: alone(filter(() => undefined)) }],
    ['RpcException', { start: alone(naming()) }],
    ['RpcException', { start: alone(), own: [naming(RpcException)] }],
    ['BrokenCircuitError', { start: alone(naming(BrokenCircuitError)) }],
    [ANSWER, { start: hybrid({ inheritAppConfig: true }) }],
    [{ status: 'error', message: 'Internal server error' }, { start: hybrid({}) }],
  ])("is answered as a handler's is, case %#", async (expected, setUp) => {
    expect(await ask(setUp)).toEqual(expected);
  });

  it('does not send what a failing filter throws', async () => {
    const failing = filter(() => Promise.reject(Object.assign(new Error(), { secret: 1 })));
    expect(await ask({ start: alone(failing) })).toEqual({
      status: 'error',
      message: 'Internal server error',
    });
  });

  it('has a status and a wait over gRPC', async () => {
    @Controller()
    class Shop {
      @GrpcMethod() @Refused() one() {}
    }
    const options = {
      package: 'shop',
      protoPath: fileURLToPath(new URL('../handlers/grpc.proto', import.meta.url)),
      url: `127.0.0.1:${(await freePorts(1))[0]}`,
      channelOptions: { 'grpc.enable_http_proxy': 0 },
    };
    const grpc = { transport: Transport.GRPC, options };
    const client = closeAfterTest(ClientProxyFactory.create(grpc));
    const module = await testingModule({ imports: [resilience()], controllers: [Shop] }).compile();
    await closeAfterTest(module.createNestMicroservice(grpc)).listen();

    const error = await lastValueFrom(client.getService('Shop').one({})).catch((it) => it);
    expect(error).toMatchObject({ code: status.UNAVAILABLE, details: OPEN.message });
    expect(error.metadata.get('grpc-retry-pushback-ms')).toEqual(['1200']);
  });
});

it("answers a guard's error in a gateway, and shows it to the gateway's filters", async () => {
  const sending = filter((exception, host) =>
    host.switchToWs().getClient().send(JSON.stringify(exception.constructor.name)),
  );
  @WebSocketGateway()
  @Refused()
  class Gateway {
    @SubscribeMessage('plain') plain() {}
    @SubscribeMessage('filtered') @UseFilters(sending) filtered() {}
  }
  const ask = await serveGateways({ imports: [resilience()], providers: [Gateway] });
  const send = (event) => ask({ event });

  expect(await send('plain')).toEqual({ event: 'exception', data: ANSWER });
  expect(await send('filtered')).toBe('WsException');
});

it.each(['rmq', undefined])(
  "lets a guard's error through a library's handler of type %s",
  async (type) => {
    const error = refusal();
    class Subscriber {
      @UseGuards({ canActivate: () => Promise.reject(error) }) handle() {}
    }
    const { app } = await serve({ imports: [resilience()], providers: [Subscriber] });
    const subscriber = app.get(Subscriber);
    const handler = app
      .get(ExternalContextCreator)
      .create(subscriber, subscriber.handle, 'handle', ...Array(5).fill(undefined), type);

    const thrown = await handler('message', {}).catch((it) => it);
    // A handler whose library names no type passes for an HTTP route.
    expect(type ? thrown : thrown.cause).toBe(error);
  },
);
