import { Catch, Controller, UseFilters, UseInterceptors } from '@nestjs/common';
import {
  BaseRpcExceptionFilter,
  ClientProxyFactory,
  Ctx,
  EventPattern,
  MessagePattern,
  Payload,
  RpcException,
  TcpContext,
  Transport,
} from '@nestjs/microservices';
import {
  BrokenCircuitError,
  ResilienceInterceptor,
  Resilient,
  Returns,
  Signal,
} from 'nestjs-resilience-pipelines';
import {
  concat,
  defer,
  lastValueFrom,
  NEVER,
  Observable,
  of,
  Subject,
  throwError,
  toArray,
  firstValueFrom,
} from 'rxjs';
import { closeAfterTest, flaky, never, testingModule } from '../../support/nest.js';
import { OPEN, refusal, resilience, TIMED_OUT } from './transport-support.js';

const TCP = { transport: Transport.TCP, options: { host: '127.0.0.1', port: 0 } };

async function plain(module) {
  const service = closeAfterTest(module.createNestMicroservice(TCP));
  await service.listen();
  return service;
}

const hybrid = (options?) => async (module) => {
  const app = closeAfterTest(module.createNestApplication());
  const service = app.connectMicroservice(TCP, options);
  await app.init();
  await app.startAllMicroservices();
  return service;
};

async function connect(start, { intercepted = false, options = {} } = {}) {
  const dependency = flaky(2);
  const signals = [];
  const caught = [];
  const events = new Subject();

  @Catch(RpcException)
  class Recorder extends BaseRpcExceptionFilter {
    catch(exception, host) {
      caught.push(exception);
      return super.catch(exception, host);
    }
  }

  @Controller()
  @UseFilters(new Recorder())
  @UseInterceptors(...(intercepted ? [ResilienceInterceptor] : []))
  class Handlers {
    @Resilient('secretRetry')
    @MessagePattern('retried')
    async retried() {
      return dependency.call();
    }

    @MessagePattern('retried stream')
    @Resilient('secretRetry')
    @Returns(Observable)
    retriedStream() {
      return concat(
        defer(() => dependency.call()),
        of('more'),
      );
    }

    @EventPattern('event')
    @Resilient('secretRetry')
    async event(@Payload() data) {
      events.next([data, await dependency.call()]);
    }

    @MessagePattern('hangs')
    @Resilient('secretTimeout')
    async hangs(@Signal() signal) {
      signals.push(signal);
      return never();
    }

    @MessagePattern('hanging stream')
    @Resilient('secretTimeout')
    @Returns(Observable)
    hangingStream() {
      return NEVER;
    }

    @MessagePattern('breaks')
    @Resilient('secretBreaker')
    async breaks() {
      throw new Error('secret');
    }

    @MessagePattern('late')
    late() {
      return concat(of(1), throwError(refusal));
    }

    @MessagePattern('own')
    own() {
      throw new RpcException({ reason: 'mine' });
    }

    @MessagePattern('bare')
    @Resilient('secretRetry')
    async bare(data, @Signal() signal) {
      return [data, signal instanceof AbortSignal];
    }

    @MessagePattern('signal first')
    @Resilient('secretRetry')
    async signalFirst(@Signal() signal, @Payload() data, @Ctx() context) {
      return [data, signal instanceof AbortSignal && context instanceof TcpContext];
    }

    @MessagePattern('signal last')
    @Resilient('secretRetry')
    async signalLast(@Payload() data, @Signal() signal) {
      return [data, signal instanceof AbortSignal];
    }
  }

  const metadata = { imports: [resilience(options)], controllers: [Handlers] };
  const service = await start(await testingModule(metadata).compile());
  const { port } = service.unwrap().address();
  const client = ClientProxyFactory.create({ ...TCP, options: { ...TCP.options, port } });
  closeAfterTest(client);
  const send = (pattern) => lastValueFrom(client.send(pattern, 'data').pipe(toArray()));
  return { client, send, dependency, signals, caught, events };
}

describe.each([
  ['a TCP microservice', () => connect(plain)],
  ['a hybrid that inherits the configuration', () => connect(hybrid({ inheritAppConfig: true }))],
  ['a hybrid with the interceptor added by hand', () => connect(hybrid(), { intercepted: true })],
])('%s', (_, open) => {
  it.each([
    ['retried', ['ok']],
    ['retried stream', ['ok', 'more']],
  ])('retries the handler of "%s"', async (pattern, replies) => {
    const { send, dependency } = await open();
    expect(await send(pattern)).toEqual(replies);
    expect(dependency.calls).toBe(3);
  });

  it('retries an event handler', async () => {
    const { client, events } = await open();
    client.emit('event', 'data');
    expect(await firstValueFrom(events)).toEqual(['data', 'ok']);
  });

  it('answers a timeout of a Promise or an Observable, and aborts the signal', async () => {
    const { send, signals } = await open();
    await expect(send('hangs')).rejects.toEqual({ status: 'error', ...TIMED_OUT });
    await expect(send('hanging stream')).rejects.toEqual({ status: 'error', ...TIMED_OUT });
    expect(signals.map(({ aborted }) => aborted)).toEqual([true]);
  });

  it('answers an open circuit with the wait, and shows filters the cause', async () => {
    const { send, caught } = await open();
    await expect(send('breaks')).rejects.toMatchObject({ message: 'Internal server error' });
    await expect(send('breaks')).rejects.toEqual({
      status: 'error',
      ...OPEN,
      retryAfterSeconds: expect.any(Number),
    });
    expect(caught).toHaveLength(1);
    expect(caught[0].cause).toBeInstanceOf(BrokenCircuitError);
    expect(JSON.stringify(caught[0])).not.toContain('secret');
  });

  it('maps an error that follows a reply', async () => {
    const { send } = await open();
    await expect(send('late')).rejects.toEqual({ status: 'error', ...OPEN, retryAfterSeconds: 2 });
  });

  it("leaves the application's own exception alone", async () => {
    const { send } = await open();
    await expect(send('own')).rejects.toEqual({ reason: 'mine' });
  });

  it.each(['bare', 'signal first', 'signal last'])(
    'gives "%s" its payload and a signal',
    async (pattern) => {
      const { send } = await open();
      expect(await send(pattern)).toEqual([['data', true]]);
    },
  );
});

it.each([
  ['with mapErrors off', () => connect(plain, { options: { mapErrors: false } })],
  ['in a hybrid without the interceptor', () => connect(hybrid())],
])("gives Nest's answer to an unknown error %s", async (_, open) => {
  const { send } = await open();
  await expect(send('hangs')).rejects.toEqual({
    status: 'error',
    message: 'Internal server error',
  });
});
