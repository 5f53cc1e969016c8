import { getEventListeners } from 'node:events';
import { jest } from '@jest/globals';
import { TimeoutRejectedError } from 'nestjs-resilience-pipelines/core';
import { standardHedging, standardHttp } from 'nestjs-resilience-pipelines/http';
import { answer, server, silence, slowBody } from '../support/http.js';
import {
  clients,
  onFakeClock,
  rejectionOf,
  retry,
  textOf,
  tripAtOnce,
} from '../support/http-clients.js';
import { until } from '../support/until.js';

describe.each(clients)('%s', (name, client) => {
  function setUp(definition, options?) {
    const { pipeline, clock } = onFakeClock(definition);
    return { send: client(pipeline, options), pipeline, clock };
  }

  describe('a discarded response', () => {
    it('frees its socket when it is retried', async () => {
      const api = await server(slowBody(503), slowBody(503), 200);
      const { body } = await setUp(standardHttp({ retry })).send(api.url, { stream: true });
      expect(await textOf(body)).toBe('status 200');
      await Promise.all([api.closed(0), api.closed(1)]);
    });

    it('frees its socket when a hedge wins', async () => {
      const api = await server(slowBody(503), 200);
      const { body } = await setUp(standardHedging()).send(api.url, { stream: true });
      expect(await textOf(body)).toBe('status 200');
      await api.closed(0);
    });

    it('frees its socket when it is a 401 that is sent again', async () => {
      const api = await server(slowBody(401), 200);
      const auth = { refresh: () => 'new', token: () => 'old', origins: [api.url] };
      expect((await setUp({ retry }, { auth }).send(api.url, { stream: true })).status).toBe(200);
      await api.closed(0);
    });

    it('leaves few connections behind after many calls', async () => {
      const api = await server(answer(503, 'x'.repeat(200_000)));
      const { send } = setUp({ retry });
      for (let call = 0; call < 10; call++) await send(api.url);
      expect(api.count()).toBe(30);
      const open = () =>
        api.requests.map(({ socket }) => socket).filter((socket) => !socket.destroyed);
      await until(() => new Set(open()).size <= 4);
    });
  });

  it('reuses connections for calls that succeed', async () => {
    const api = await server(200);
    const { send } = setUp(standardHttp());
    for (let call = 0; call < 20; call++) await send(api.url);
    expect(api.connections()).toBeLessThanOrEqual(2);
  });

  describe('a timeout', () => {
    it.each(['timeout', 'totalTimeout'])('closes the connection: %s', async (kind) => {
      const api = await server(silence);
      const { send, clock } = setUp({ [kind]: '1s' });
      const error = rejectionOf(send(api.url));
      await api.received(1);
      await clock.advance('1s');
      expect(await error).toBeInstanceOf(TimeoutRejectedError);
      await api.closed(0);
    });

    it('ends only its own call', async () => {
      const api = await server(silence, silence, 200);
      const { send, clock } = setUp({ timeout: '2s' });
      const first = rejectionOf(send(api.url));
      await api.received(1);
      await clock.advance('1s');
      const second = send(api.url);
      await api.received(2);
      await clock.advance('1s');
      answer(200)(api.requests[1]);
      expect(await first).toBeInstanceOf(TimeoutRejectedError);
      expect([(await second).status, (await send(api.url)).status]).toEqual([200, 200]);
    });

    it('of the first attempt leaves its hedge running', async () => {
      const api = await server(silence);
      const { send, clock } = setUp(standardHedging());
      const call = send(api.url);
      await api.received(1);
      await clock.advance('2s');
      await api.received(2);
      await clock.advance('8s');
      await api.closed(0);
      answer(200)(api.requests[1]);
      expect((await call).status).toBe(200);
    });
  });

  describe.each([
    ['a success', 200, standardHttp({ retry }), 1],
    ['the last failure', 503, standardHttp({ retry }), 3],
    ['a success under hedging', 200, standardHedging(), 1],
  ])('the body of %s', (_, status, definition, attempts) => {
    it('can be read after the timeouts have passed', async () => {
      const api = await server(slowBody(status));
      const { send, clock } = setUp(definition);
      const { body } = await send(api.url, { stream: true });
      await clock.advance('1h');
      api.requests[attempts - 1].response.end('last');
      expect(await textOf(body)).toBe('first,last');
    });

    // Axios itself lets go of the signal when it rejects a status.
    if (name !== 'fetch' && status !== 200) return;
    it("stops at the caller's abort, also after a garbage collection", async () => {
      const api = await server(slowBody(status));
      const caller = new AbortController();
      const { body } = await setUp(definition).send(api.url, {
        stream: true,
        signal: caller.signal,
      });
      const error = rejectionOf(textOf(body));
      await new Promise((resolve) => setTimeout(resolve, 5));
      globalThis.gc();
      await new Promise((resolve) => setTimeout(resolve, 5));
      caller.abort();
      await api.closed(attempts - 1);
      expect((await error).name).toMatch(/AbortError|CanceledError/);
    });
  });

  it('hands over a readable failure when every hedge fails', async () => {
    const api = await server(answer(503, 'unavailable'));
    const { status, body } = await setUp(standardHedging()).send(api.url, { stream: true });
    expect([status, await textOf(body), api.count()]).toEqual([503, 'unavailable', 2]);
  });

  describe("the caller's abort", () => {
    const aborted = name === 'fetch' ? 'AbortError' : 'CanceledError';

    it('closes the connection, and is not retried, counted or replaced', async () => {
      const api = await server(silence, 200);
      const fallback = { fallbackAction: jest.fn() };
      const { send, pipeline } = setUp({ retry, circuitBreaker: tripAtOnce, fallback });
      const caller = new AbortController();
      const error = rejectionOf(send(api.url, { signal: caller.signal }));
      await api.received(1);
      caller.abort();
      expect((await error).name).toBe(aborted);
      await api.closed(0);
      expect([api.count(), pipeline.circuitState]).toEqual([1, 'closed']);
      expect(fallback.fallbackAction).not.toHaveBeenCalled();
    });

    it('ends a backoff', async () => {
      const api = await server(slowBody(503));
      const { send, clock } = setUp({ retry: { delay: '1h' } });
      const caller = new AbortController();
      const error = rejectionOf(send(api.url, { signal: caller.signal, stream: true }));
      await until(() => clock.pendingTimers);
      caller.abort();
      expect([(await error).name, clock.pendingTimers]).toEqual([aborted, 0]);
      await api.closed(0);
    });

    it('sends nothing when it came first', async () => {
      const api = await server(200);
      const error = await rejectionOf(
        setUp({ retry }).send(api.url, { signal: AbortSignal.abort() }),
      );
      expect([error.name, api.connections()]).toEqual([aborted, 0]);
    });

    it('does not gather listeners on a signal that outlives many calls', async () => {
      const api = await server(200);
      const { send } = setUp(standardHttp());
      const { signal } = new AbortController();
      for (let call = 0; call < 30; call++) await send(api.url, { signal });
      expect(getEventListeners(signal, 'abort').length).toBeLessThanOrEqual(1);
    });
  });
});
