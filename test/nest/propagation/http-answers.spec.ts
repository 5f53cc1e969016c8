import http2 from 'node:http2';
import { Readable } from 'node:stream';
import { Controller, HttpException, Sse, StreamableFile } from '@nestjs/common';
import { resilientFetch } from 'nestjs-resilience-pipelines/http';
import { concat, defer, of } from 'rxjs';
import { FakeClock, flush } from '../../support/clock.js';
import { server, slowBody } from '../../support/http.js';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { flaky, tripAtOnce, twice } from '../../support/nest.js';
import { until } from '../../support/until.js';
import {
  adapters,
  application,
  complaints,
  connect,
  down,
  hanging,
  within,
} from './http-support.js';

const pipelines = { main: { retry: twice }, once: { circuitBreaker: tripAtOnce } };
const failWith = (status) => () => Promise.reject(new HttpException('No', status));

describe.each(adapters)('x-should-retry on %s', (_, adapter) => {
  it.each<[string, number, string | null, any]>([
    ['spent retries', 500, 'false', ({ run }) => run(down)],
    ["the handler's own 5xx after them", 502, 'false', ({ run }) => run(down).catch(failWith(502))],
    ['a 4xx after them', 409, null, ({ run }) => run(down).catch(failWith(409))],
    ['a success after them', 200, null, ({ run }) => run(down).catch(() => 'spare')],
    ['a failure that was not retried', 500, null, ({ run }) => run(down, 'once')],
    ['a failure after a retry that worked', 500, null, ({ run }) => run(flaky(1).call).then(down)],
    [
      "the handler's own advice",
      500,
      'true',
      ({ run, response }) => (response.header('x-should-retry', 'true'), run(down)),
    ],
  ])('for %s, a %i has %s', async (_, status, advice, handle) => {
    const response = await (await application(adapter, { pipelines }, handle)).request();
    expect([response.status, response.headers.get('x-should-retry')]).toEqual([status, advice]);
  });

  it('is not left on a later request', async () => {
    let handle: any = ({ run }) => run(down);
    const { request } = await application(adapter, { pipelines }, (given) => handle(given));
    await (await request()).text();
    handle = down;
    expect((await request()).headers.has('x-should-retry')).toBe(false);
  });
});

describe.each(adapters)('a client that disconnects on %s', (_, adapter) => {
  /** Resolves once the server has seen the client leave, with the work running. */
  async function leave(method, options = {}, init = {}, handle?) {
    const work = hanging();
    let closed = false;
    const served = await application(adapter, { pipelines, ...options }, ({ run, response }) => {
      (response.raw ?? response).once('close', () => (closed = true));
      return handle ? handle(run, work) : run(work, 'once');
    });
    const { request } = connect(`${served.url}?page=2`, { method, ...init });
    request.end();
    await until(() => work.signals.length > 0);
    request.destroy();
    await until(() => closed);
    await flush();
    return { ...served, signal: work.signals[0] };
  }

  it.each(['GET', 'HEAD'])('stops a %s, with no log line or open circuit', async (method) => {
    const { signal, run } = await leave(method);
    expect(signal.reason).toMatchObject({ name: 'AbortError' });
    expect(complaints()).toEqual([]);
    expect(await run(() => 'closed', 'once')).toBe('closed');
  });

  it.each([
    ['POST', true],
    ['PUT', true],
    ['DELETE', true],
    ['GET', { disconnect: false }],
    ['GET', { disconnect: () => false }],
    ['GET', false],
  ])('does not stop a %s with propagation %j', async (method, propagation) => {
    expect((await leave(method, { propagation })).signal.aborted).toBe(false);
  });

  it('stops a POST that the function chooses', async () => {
    const asked = [];
    const disconnect = (request) => asked.push(request) > 0;
    expect((await leave('POST', { propagation: { disconnect } })).signal.aborted).toBe(true);
    expect(asked).toEqual([{ method: 'POST', url: '/work?page=2' }]);
  });

  it('stops nothing if the function throws, and logs that', async () => {
    const disconnect = () => {
      throw new Error('Oops');
    };
    expect((await leave('GET', { propagation: { disconnect } })).signal.aborted).toBe(false);
    expect(complaints()[0].message).toContain('propagation.disconnect failed');
  });

  it('leaves a POST its deadline', async () => {
    const clock = new FakeClock();
    const { signal } = await leave('POST', { clock }, within(100));
    expect(signal.aborted).toBe(false);
    await clock.advance(100);
    expect(signal.aborted).toBe(true);
  });

  it('leaves no timer once the handler of a POST has answered', async () => {
    const clock = new FakeClock();
    let answer;
    const handle = (run, work) => (void run(work), new Promise((resolve) => (answer = resolve)));
    await leave('POST', { clock }, within(100), handle);
    expect(clock.pendingTimers).toBe(1);
    answer('paid');
    await until(() => clock.pendingTimers === 0);
  });

  it('leaves no timer for a deadline that is days away', async () => {
    const clock = new FakeClock();
    await leave('POST', { clock }, within(9_999_999_999));
    expect(clock.pendingTimers).toBe(0);
  });

  it('stops the pipelines behind a stream of events', async () => {
    const work = hanging();
    @Controller()
    class Events {
      @Sse('events')
      events() {
        return concat(
          of({ data: 'first' }),
          defer(() => served.run(work)),
        );
      }
    }
    const served = await application(adapter, { pipelines }, down, { controllers: [Events] });
    const { request } = connect(`${served.origin}/events`);
    request.on('response', () => request.destroy()).end();

    await until(() => work.signals[0].aborted);
    await flush();
    expect(complaints()).toEqual([]);
  });

  it('closes a body that is being passed on', async () => {
    const upstream = await server(slowBody(200));
    const { url } = await application(adapter, {}, async () => {
      const { body } = await resilientFetch({ timeout: '1m' })(upstream.url);
      return new StreamableFile(Readable.from(body));
    });
    const { request } = connect(url);
    request.on('response', () => request.destroy()).end();

    await upstream.closed(0);
    await flush();
    expect(complaints()).toEqual([]);
  });
});

describe('Fastify', () => {
  it('stops a GET whose HTTP/2 stream is cancelled, and not what outlives an answer', async () => {
    const work = hanging();
    const { origin } = await application(
      () => new FastifyAdapter({ http2: true }),
      { pipelines },
      ({ run, request }) => (request.query.wait ? run(work) : (void run(work), 'accepted')),
    );
    const session = http2.connect(origin);
    try {
      await session.request({ ':path': '/work' }).toArray();
      const stream = session.request({ ':path': '/work?wait=1' });
      await until(() => work.signals.length === 2);
      stream.close(http2.constants.NGHTTP2_CANCEL);

      await until(() => work.signals[1].aborted, 3000);
      expect(work.signals[0].aborted).toBe(false);
    } finally {
      session.destroy();
    }
  });
});
