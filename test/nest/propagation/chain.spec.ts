import { ServiceUnavailableException } from '@nestjs/common';
import { PipelineProvider } from 'nestjs-resilience-pipelines';
import {
  applyResilience,
  getHttpClientToken,
  ResilienceHttpModule,
  resilientFetch,
} from 'nestjs-resilience-pipelines/http';
import { FakeClock, flush } from '../../support/clock.js';
import { newAxios } from '../../support/http-clients.js';
import { server, silence } from '../../support/http.js';
import { tripAtOnce } from '../../support/nest.js';
import { until } from '../../support/until.js';
import { adapters, application, complaints, within } from './http-support.js';

const retry = { maxRetryAttempts: 3, delay: 0 };
const main = (app) => app.get(PipelineProvider).get('main');

const clients = {
  "a named client's json()": (app) => app.get(getHttpClientToken('next')).json('/work'),
  resilientFetch: async (app, origin) => {
    const response = await resilientFetch(main(app), { propagate: true })(`${origin}/work`);
    const text = await response.text();
    if (!response.ok) throw new ServiceUnavailableException();
    return text;
  },
  axios: async (app, baseURL) => {
    const client = applyResilience(newAxios({ baseURL }), main(app), { propagate: true });
    return (await client.get('/work')).data;
  },
};

describe.each(adapters)('a chain of applications on %s', (_, adapter) => {
  describe.each(Object.entries(clients))('calling with %s', (_, call) => {
    function service(baseUrl, pipeline, options = {}) {
      const client = { name: 'next', baseUrl, pipeline: 'main', propagate: true };
      return application(
        adapter,
        { pipelines: { main: pipeline }, ...options },
        ({ app }) => call(app, baseUrl),
        { imports: [ResilienceHttpModule.register(client)] },
      );
    }

    async function chain(dependency, pipelines, options = {}) {
      let first: any = { origin: dependency.url };
      for (const pipeline of [...pipelines].reverse())
        first = await service(first.origin, pipeline, options);
      return first;
    }

    it.each([
      { attempts: 64, propagation: false, middle: { retry } },
      { attempts: 4, propagation: true, middle: { retry } },
      { attempts: 16, propagation: false, middle: { timeout: '1m' } },
      { attempts: 4, propagation: true, middle: { timeout: '1m' } },
      { attempts: 64, propagation: { retries: false }, middle: { retry } },
    ])(
      'sends a dead dependency $attempts attempts with propagation $propagation and $middle in the middle',
      async ({ attempts, propagation, middle }) => {
        const dead = await server(503);
        const first = await chain(dead, [{ retry }, middle, { retry }], { propagation });

        const response = await first.request();

        expect(response.status).toBeGreaterThanOrEqual(500);
        expect(dead.count()).toBe(attempts);
        expect(response.headers.get('x-should-retry')).toBe(attempts === 4 ? 'false' : null);
      },
    );

    it("closes the last one's socket at the deadline given to the first", async () => {
      const clock = new FakeClock();
      const hung = await server(silence);
      // With disconnects off, only the deadline can have reached the last.
      const options = { clock, propagation: { disconnect: false } };
      const first = await chain(hung, [{ retry }, { retry }, { retry }], options);
      const answer = first.request(within(800));
      await hung.received(1);

      await clock.advance(799);
      expect(hung.requests[0].socket.destroyed).toBe(false);
      await clock.advance(1);

      await hung.closed(0);
      expect((await answer).status).toBe(504);
      expect(hung.headers('x-timeout-ms')).toEqual(['800']);
      expect(complaints()).toEqual([]);
    });

    it("closes the last one's socket when the first one's client leaves", async () => {
      const hung = await server(silence);
      const first = await chain(hung, [{ retry }, { retry }, { retry }]);
      const client = new AbortController();
      const answer = first.request({ signal: client.signal }).catch(() => {});
      await hung.received(1);

      client.abort();

      await Promise.all([answer, hung.closed(0)]);
      expect(hung.count()).toBe(1);
      expect(complaints()).toEqual([]);
    });

    it('opens no circuit for short deadlines, on real clocks', async () => {
      let step: any = silence;
      const dependency = await server((request) => step(request));
      const guarded = { circuitBreaker: tripAtOnce, timeout: '1m' };
      const first = await chain(dependency, [guarded, guarded, guarded]);

      for (const ms of [1, 2, 5, 20, 40, 60])
        expect((await first.request(within(ms))).ok).toBe(false);

      step = ({ response }) => response.end('1');
      expect((await first.request()).status).toBe(200);
    });

    it('opens no circuit when the next one answers 504 just before the deadline', async () => {
      const [ours, theirs] = [new FakeClock(), new FakeClock()];
      const dependency = await server(silence, ({ response }) => response.end('1'));
      const next = await service(dependency.url, { timeout: '1m' }, { clock: theirs });
      const first = await service(next.origin, { circuitBreaker: tripAtOnce }, { clock: ours });
      const answer = first.request(within(100));
      await dependency.received(1);

      await ours.advance(98);
      await theirs.advance(100);

      expect((await answer).ok).toBe(false);
      expect((await first.request()).status).toBe(200);
    });
  });

  it('serves a patient caller who has joined the flight of a hasty one', async () => {
    const clock = new FakeClock();
    const dependency = await server(silence);
    const timed = { clock, propagation: { disconnect: false } };
    const next = await application(
      adapter,
      { ...timed, pipelines: { main: { timeout: '1m' } } },
      ({ app }) => clients.axios(app, dependency.url),
    );
    let callers = 0;
    const shared = { dedupe: { key: () => 'one' }, circuitBreaker: tripAtOnce };
    const first = await application(
      adapter,
      { ...timed, pipelines: { shared, main: { timeout: '1m' } } },
      ({ app, run }) => (
        callers++,
        run(() => flush().then(() => clients.axios(app, next.origin)), 'shared')
      ),
    );
    const hasty = first.request(within(100));
    await dependency.received(1);
    const patient = first.request();
    await until(() => callers === 2);

    await clock.advance(100);
    expect((await hasty).status).toBe(504);
    dependency.requests[0].response.end('stock');

    expect(await (await patient).text()).toBe('stock');
  });
});
