import { Controller, Sse } from '@nestjs/common';
import { ExpressAdapter } from '@nestjs/platform-express';
import { Resilient, Returns } from 'nestjs-resilience-pipelines';
import {
  defer,
  finalize,
  firstValueFrom,
  map,
  Observable,
  startWith,
  Subject,
  throwError,
} from 'rxjs';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { flaky, serve } from '../../support/nest.js';
import { OPEN, refusal, resilience } from './transport-support.js';

describe.each([
  ['Express', () => new ExpressAdapter()],
  ['Fastify', () => new FastifyAdapter()],
])('an SSE route on %s', (_, adapter) => {
  async function open(stream: Observable<unknown>, init?) {
    @Controller()
    class Feed {
      @Sse('feed')
      @Resilient('secretRetry')
      @Returns(Observable)
      feed() {
        return stream.pipe(map((data) => ({ data })));
      }
    }
    const { app, request } = await serve(
      { imports: [resilience()], controllers: [Feed] },
      adapter(),
    );
    // A client that has left may hold a spare connection, which would keep the server open.
    onEnd = () => app.getHttpServer().closeAllConnections();
    return request('/feed', init);
  }
  let onEnd;
  afterEach(() => onEnd());

  it('is retried until its first event', async () => {
    const dependency = flaky(2);
    const response = await open(defer(() => dependency.call()));
    expect(await response.text()).toContain('data: ok\n');
    expect(dependency.calls).toBe(3);
  });

  it('answers an error before the first event with a status', async () => {
    const response = await open(throwError(refusal));
    expect(response.status).toBe(503);
    expect(response.headers.get('retry-after')).toBe('2');
    expect(await response.json()).toEqual(OPEN);
  });

  it('ends with an error event after the first event, which is not repeated', async () => {
    const source = new Subject();
    const response = await open(source.pipe(startWith('first')));
    source.error(refusal());
    const text = await response.text();
    expect(response.status).toBe(200);
    expect(text.match(/^(event|data): .*/gm)).toEqual([
      'data: first',
      'event: error',
      `data: ${OPEN.message}`,
    ]);
  });

  it('unsubscribes when the client leaves', async () => {
    const [source, ended, client] = [new Subject(), new Subject<void>(), new AbortController()];
    await open(
      source.pipe(
        startWith('first'),
        finalize(() => ended.next()),
      ),
      { signal: client.signal },
    );
    expect(source.observed).toBe(true);
    const left = firstValueFrom(ended);
    client.abort();
    await left;
    expect(source.observed).toBe(false);
  });
});
