import http from 'node:http';
import { Readable } from 'node:stream';
import {
  Controller,
  Get,
  Post,
  Sse,
  StreamableFile,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { FileInterceptor } from '@nestjs/platform-express';
import {
  createPipeline,
  MemoryStore,
  ResilienceModule,
  Resilient,
  Returns,
  TimeoutRejectedError,
} from 'nestjs-resilience-pipelines';
import { applyResilience, resilientFetch } from 'nestjs-resilience-pipelines/http';
import { ResilienceTestingModule } from 'nestjs-resilience-pipelines/testing';
import { Observable } from 'rxjs';
import { FakeClock } from '../../support/clock.js';
import { newAxios } from '../../support/http-clients.js';
import { server, silence, slowBody } from '../../support/http.js';
import { flaky, tripAtOnce } from '../../support/nest.js';
import { until } from '../../support/until.js';
import { adapters, application, complaints, connect, hanging, within } from './http-support.js';

const ENVOY = 'x-envoy-expected-rq-timeout-ms';
const pipelines = { main: { retry: { delay: 0 } } };

let clock: FakeClock;
let work: ReturnType<typeof hanging>;
beforeEach(() => {
  [clock, work] = [new FakeClock(), hanging()];
});

/** Expects the work to be aborted after exactly so long, and the answer to be a quiet 504. */
async function expectTimeout(answer, ms) {
  await until(() => work.signals.length > 0);
  await clock.advance(ms - 1);
  expect(work.signals[0].aborted).toBe(false);
  await clock.advance(1);
  expect(work.signals.map(({ aborted }) => aborted)).toEqual([true]);
  expect((await answer).status).toBe(504);
}

describe.each(adapters)("a request's deadline on %s", (name, adapter) => {
  const serve = (options = {}, handle: any = ({ run }) => run(work), more?) =>
    application(adapter, { clock, pipelines, ...options }, handle, more);
  const timeLeft = ({ run }) => run((context) => String(context.timeLeft()));

  it.each([
    [{ 'x-timeout-ms': '300' }],
    [{ [ENVOY]: '300' }],
    [{ 'x-timeout-ms': '900', [ENVOY]: '300' }],
    [{ 'x-timeout-ms': '300', [ENVOY]: '900' }],
    [{ 'x-timeout-ms': 'soon', [ENVOY]: '300' }],
  ])('is 300 ms with %j', async (headers) => {
    const answer = (await serve()).request({ headers });
    await expectTimeout(answer, 300);
    expect(await (await answer).json()).toEqual({
      statusCode: 504,
      code: 'TIMEOUT',
      message: 'The request timed out',
    });
    expect(complaints()).toEqual([]);
  });

  it('is absent for a value that is malformed, zero, too long or sent twice', async () => {
    const { url } = await serve({}, timeLeft);
    for (const value of ['', '0', '-5', '1.5', '1e3', '5s', '0x10', '9'.repeat(11), ['5', '6']]) {
      const { request, answer } = connect(url, { headers: { 'x-timeout-ms': value } });
      request.end();
      expect([value, (await answer()).body]).toEqual([value, 'Infinity']);
    }
  });

  it("does not pass at once when it is beyond the reach of Node's timers", async () => {
    const slow = () => new Promise((resolve) => setTimeout(resolve, 20, 'ok'));
    const { request } = await serve({ clock: undefined }, ({ run }) => run(slow));
    expect(await (await request(within(9_999_999_999))).text()).toBe('ok');
  });

  it("cannot lengthen a pipeline's timeout, which still opens the circuit", async () => {
    const main = { circuitBreaker: tripAtOnce, timeout: 100 };
    const { request } = await serve({ pipelines: { main } });
    await expectTimeout(request(within(5000)), 100);
    expect((await request()).status).toBe(503);
  });

  it.each([
    ['a circuit', { circuitBreaker: tripAtOnce }],
    ['a circuit under a timeout', { totalTimeout: '1m', circuitBreaker: tripAtOnce, timeout: 101 }],
    ['a shared circuit', { circuitBreaker: { ...tripAtOnce, shared: true } }],
    ['a circuit inside a dedupe', { dedupe: { key: () => 'one' }, circuitBreaker: tripAtOnce }],
  ])('does not open %s', async (_, main) => {
    const { request, run } = await serve({ pipelines: { main }, store: new MemoryStore() });
    await expectTimeout(request(within(100)), 100);
    expect(await run(() => 'closed')).toBe('closed');
  });

  it('is a TimeoutRejectedError to the handler, and refuses later calls', async () => {
    let errors;
    const { request } = await serve({}, async ({ run }) => {
      errors = [await run(work).catch((it) => it), await run(work).catch((it) => it)];
      throw errors[1];
    });
    await expectTimeout(request(within(100)), 100);
    expect(errors).toEqual([expect.any(TimeoutRejectedError), expect.any(TimeoutRejectedError)]);
  });

  it.each<[string, () => any]>([
    ['mapErrors: false', () => serve({ mapErrors: false })],
    ['isGlobal: false', () => serve({ isGlobal: false })],
    ['cancellation: false', () => serve({ propagation: { cancellation: false } })],
    ['a standalone pipeline', () => serve({}, () => createPipeline(pipelines.main).execute(work))],
    ['a call inside a call', () => serve({}, ({ run }) => run(() => run(work)))],
    [
      'forRootAsync',
      () => {
        const useFactory = async () => ({ clock, pipelines, propagation: true });
        return serve({}, undefined, { root: [ResilienceModule.forRootAsync({ useFactory })] });
      },
    ],
    [
      'a testing module over the root',
      () => serve({}, undefined, { imports: [ResilienceTestingModule.forRoot({ clock })] }),
    ],
  ])('holds with %s', async (_, start) => {
    await expectTimeout((await start()).request(within(100)), 100);
    expect(complaints()).toEqual([]);
  });

  it.each([false, { requestDeadlines: false }])('is ignored with %j', async (propagation) => {
    const { request } = await serve({ propagation }, timeLeft);
    expect(await (await request(within(100))).text()).toBe('Infinity');
  });

  it('holds under a global prefix', async () => {
    const { origin } = await serve({}, undefined, { prepare: (app) => app.setGlobalPrefix('v1') });
    await expectTimeout(fetch(`${origin}/v1/work`, within(100)), 100);
  });

  it('reaches a guard', async () => {
    @Controller()
    class Guarded {
      @Get('guarded')
      @UseGuards({ canActivate: () => served.run(work) })
      get() {}
    }
    const served = await serve({}, undefined, { controllers: [Guarded] });
    await expectTimeout(fetch(`${served.origin}/guarded`, within(100)), 100);
    expect(complaints()).toEqual([]);
  });

  it("reaches a module's middleware", async () => {
    const configure = (consumer) => consumer.apply(() => served.run(work)).forRoutes('work');
    const served = await serve({}, undefined, { configure });
    await expectTimeout(served.request(within(100)), 100);
    expect(complaints()).toEqual([]);
  });

  describe('with a body that arrives after the head', () => {
    async function post(served, path, type, body) {
      const headers = { 'x-timeout-ms': '100', 'content-type': type, expect: '100-continue' };
      const { request, answer } = connect(served.origin + path, { method: 'POST', headers });
      request.on('continue', () => request.end(body));
      await expectTimeout(answer(), 100);
    }
    const form = [
      '--x\r\ncontent-disposition: form-data; name="file"; filename="a.txt"\r\n',
      'text\r\n--x--\r\n',
    ].join('\r\n');

    it.each([
      ['application/json', JSON.stringify({ text: 'x'.repeat(90_000) })],
      ['application/x-www-form-urlencoded', 'a=1'],
    ])('survives the parsing of %s', async (type, body) => {
      await post(await serve(), '/work', type, body);
    });

    it('survives a parser that goes on from an event of the request', async () => {
      const read = (request, done) => request.on('end', () => done()).resume();
      const more =
        name === 'Express'
          ? { configure: (it) => it.apply((req, _, next) => read(req, next)).forRoutes('work') }
          : {
              prepare: (app) =>
                app
                  .getHttpAdapter()
                  .getInstance()
                  .addContentTypeParser('multipart/form-data', (_, req, done) => read(req, done)),
            };
      await post(
        await serve({}, undefined, more),
        '/work',
        'multipart/form-data; boundary=x',
        form,
      );
    });

    if (name === 'Express') {
      it('survives an upload through multer', async () => {
        @Controller()
        class Uploads {
          @Post('upload')
          @UseInterceptors(FileInterceptor('file'))
          upload() {
            return served.run(work);
          }
        }
        const served = await serve({}, undefined, { controllers: [Uploads] });
        await post(served, '/upload', 'multipart/form-data; boundary=x', form);
      });
    }
  });

  it('does not reach the next request on the same connection', async () => {
    let handle = ({ run }) => run(work);
    const { url } = await serve({}, (given) => handle(given));
    const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
    const first = connect(url, { agent, method: 'POST', ...within(100) });
    first.request.end();
    await expectTimeout(first.answer(), 100);

    handle = timeLeft;
    const second = connect(url, { agent });
    second.request.end();

    expect((await second.answer()).body).toBe('Infinity');
    expect(second.request.reusedSocket).toBe(true);
    agent.destroy();
  });

  it('frees the work that outlives a successful answer, and leaves no timer', async () => {
    let later;
    const { request } = await serve({}, ({ run }) => {
      void run(work);
      later = new Promise((resolve) => clock.schedule(() => resolve(0), 200)).then(() =>
        timeLeft({ run }),
      );
      return 'accepted';
    });
    expect(await (await request(within(100))).text()).toBe('accepted');
    await until(() => clock.pendingTimers === 1);

    await clock.advance(200);

    expect(work.signals[0].aborted).toBe(false);
    expect(await later).toBe('Infinity');
  });

  it('ends a body that stalls after fetch has resolved', async () => {
    const stalled = await server(slowBody(200));
    let response;
    const { request } = await serve({}, async () => {
      response = await resilientFetch({ timeout: '1m' })(stalled.url);
      return response.text();
    });
    const answer = request(within(100));
    await until(() => response);

    await clock.advance(100);

    expect((await answer).status).toBe(504);
    await stalled.closed(0);
  });

  it('is answered with the same body when its error has passed through axios', async () => {
    const hung = await server(silence);
    const api = applyResilience(newAxios(), { timeout: '1m' });
    const answer = (await serve({ mapErrors: false }, () => api.get(hung.url))).request(
      within(100),
    );
    await hung.received(1);

    await clock.advance(100);

    expect(Object.keys(await (await answer).json())).toEqual(['statusCode', 'code', 'message']);
  });

  it('ends when the headers of a streamed response have been sent', async () => {
    const { request } = await serve({}, ({ run }) => {
      async function* rows() {
        yield 'first,';
        await new Promise((done) => clock.schedule(done, 200));
        yield await timeLeft({ run });
      }
      return new StreamableFile(Readable.from(rows()));
    });
    const response = await request(within(100));

    await clock.advance(200);

    expect(await response.text()).toBe('first,Infinity');
  });

  it('does not cut a stream of events', async () => {
    @Controller()
    class Events {
      @Sse('events')
      @Resilient('main')
      @Returns(Observable)
      events() {
        return new Observable((subscriber) => {
          subscriber.next({ data: 'first' });
          clock.schedule(() => (subscriber.next({ data: 'last' }), subscriber.complete()), 200);
        });
      }
    }
    const { origin } = await serve({}, undefined, { controllers: [Events] });
    const response = await fetch(`${origin}/events`, within(100));

    await clock.advance(200);

    expect(await response.text()).toMatch(/data: first[^]*data: last/);
  });

  it.each([
    [ENVOY, '500'],
    ['x-timeout-ms', '200'],
  ])('of %s leaves %s ms of 500 after an upload of 300 ms', async (header, left) => {
    let arrived = false;
    const { url } = await serve(
      {},
      async ({ run, request }) => {
        if (name === 'Express') await request.toArray();
        return timeLeft({ run });
      },
      { prepare: (app) => app.getHttpServer().on('request', () => (arrived = true)) },
    );
    const headers = { [header]: '500', 'content-type': 'text/plain' };
    const { request, answer } = connect(url, { method: 'POST', headers });
    request.write('slow');
    await until(() => arrived);
    await clock.advance(300);
    request.end('ly');
    expect((await answer()).body).toBe(left);
  });

  describe('under a testing module that skips waits', () => {
    const skipping = (main, handle) =>
      application(adapter, {}, handle, {
        root: [
          ResilienceTestingModule.forRoot({
            propagation: true,
            chaos: { enabled: true },
            pipelines: { main, plain: { timeout: '1d' } },
          }),
        ],
      });
    const HOUR = 3_600_000;
    const waits = (delay) => ({
      retry: { delay, maxDelay: delay, backoffType: 'constant', useJitter: false },
    });

    it('is not skipped to, or brought nearer by the waits of others', async () => {
      let go;
      const served = await skipping(waits('2h'), async ({ run }) => {
        await new Promise((resolve) => (go = resolve));
        return run((context) => String(context.timeLeft()), 'plain');
      });
      const answer = served.request(within(HOUR));
      await until(() => go);

      await served.run(flaky(1).call);
      go();

      expect(Number(await (await answer).text())).toBeGreaterThan(HOUR / 2);
    });

    it('counts the waits of its own calls, and those side by side once', async () => {
      const { request } = await skipping(waits('20m'), async ({ run }) => {
        await Promise.all([1, 2, 3, 4].map(() => run(flaky(2).call)));
        return run((context) => String(context.timeLeft()), 'plain');
      });
      const left = Number(await (await request(within(HOUR))).text());
      expect(Math.round(left / 60_000)).toBe(20);
    });

    it('passes during a longer wait', async () => {
      const main = { chaos: { injectionRate: 1, latency: '2h' } };
      const { request } = await skipping(main, ({ run }) => run(() => run(() => 'ok'), 'plain'));
      expect((await request(within(HOUR))).status).toBe(504);
    });
  });
});
