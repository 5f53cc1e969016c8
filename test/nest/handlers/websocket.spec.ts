import { Catch, UseFilters, UseInterceptors } from '@nestjs/common';
import {
  BaseWsExceptionFilter,
  MessageBody,
  SubscribeMessage,
  WebSocketGateway,
  WsException,
} from '@nestjs/websockets';
import {
  ResilienceInterceptor,
  Resilient,
  Returns,
  Signal,
  TimeoutRejectedError,
} from 'nestjs-resilience-pipelines';
import { Observable, throwError } from 'rxjs';
import { WebSocket } from 'ws';
import { serveGateways } from '../../support/gateways.js';
import { flaky, never } from '../../support/nest.js';
import { OPEN, refusal, resilience, TIMED_OUT } from './transport-support.js';

async function connect() {
  const dependency = flaky(2);
  const caught = [];

  @Catch(WsException)
  class Recorder extends BaseWsExceptionFilter {
    catch(exception, host) {
      caught.push(exception);
      super.catch(exception, host);
    }
  }

  @WebSocketGateway()
  @UseFilters(new Recorder())
  @UseInterceptors(ResilienceInterceptor)
  class Gateway {
    @Resilient('secretRetry')
    @SubscribeMessage('retried')
    async retried(@MessageBody() data, @Signal() signal) {
      return [await dependency.call(), data, signal instanceof AbortSignal];
    }

    @SubscribeMessage('bare')
    @Resilient('secretRetry')
    async bare(client, data, @Signal() signal) {
      return [client.readyState === WebSocket.OPEN, data, signal instanceof AbortSignal];
    }

    @SubscribeMessage('hangs')
    @Resilient('secretTimeout')
    async hangs() {
      return never();
    }

    @SubscribeMessage('refused')
    @Resilient('secretBreaker')
    @Returns(Observable)
    refused() {
      return throwError(refusal);
    }
  }

  const ask = await serveGateways({ imports: [resilience()], providers: [Gateway] });
  const send = (event) => ask({ event, data: 'data' });
  return { send, dependency, caught };
}

describe('a WebSocket gateway', () => {
  it('retries a handler, with its message and a signal', async () => {
    const { send, dependency } = await connect();
    expect(await send('retried')).toEqual(['ok', 'data', true]);
    expect(dependency.calls).toBe(3);
  });

  it("gives a signal to a handler without Nest's parameter decorators", async () => {
    const { send } = await connect();
    expect(await send('bare')).toEqual([true, 'data', true]);
  });

  it('sends a timeout as an exception event, and shows filters the cause', async () => {
    const { send, caught } = await connect();
    expect(await send('hangs')).toEqual({
      event: 'exception',
      data: { status: 'error', ...TIMED_OUT },
    });
    expect(caught).toHaveLength(1);
    expect(caught[0].cause).toBeInstanceOf(TimeoutRejectedError);
  });

  it("sends an Observable's refusal with the wait, and keeps the connection", async () => {
    const { send } = await connect();
    expect((await send('refused')).data).toEqual({
      status: 'error',
      ...OPEN,
      retryAfterSeconds: 2,
    });
    expect(await send('bare')).toEqual([true, 'data', true]);
  });
});
