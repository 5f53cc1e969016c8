import { jest } from '@jest/globals';
import { TimeoutRejectedError } from 'nestjs-resilience-pipelines/core';
import { standardHedging, standardHttp } from 'nestjs-resilience-pipelines/http';
import { answer, server, silence } from '../support/http.js';
import { clients, onFakeClock, rejectionOf, retry, tripAtOnce } from '../support/http-clients.js';
import { until } from '../support/until.js';

const post = { method: 'POST', body: '100' };

describe.each(clients)('an answer that our own repeat may have caused, with %s', (_, client) => {
  function setUp(definition, options = { idempotencyKey: true }) {
    const onEvent = jest.fn();
    const { pipeline, clock } = onFakeClock(definition, { onEvent });
    const events = (name) => onEvent.mock.calls.filter(([event]) => event.name === name);
    return { send: client(pipeline, options), pipeline, clock, events };
  }

  /** Has the server answer, and waits until a later request has made the same round trip. */
  async function reply(api, index, status) {
    answer(status)(api.requests[index]);
    await client({})((await server(200)).url);
  }

  describe.each([
    ['standardHedging()', standardHedging({ hedging: { delay: 0 } })],
    ['a list of failures', { hedging: { delay: 0, shouldHandle: [503] } }],
  ])('under %s', (_, definition) => {
    it.each([
      ['POST', 409, 0],
      ['POST', 409, 1],
      ['DELETE', 404, 1],
      ['PUT', 412, 1],
    ])('a %s that gets %d as attempt %d loses to the other', async (method, status, index) => {
      const api = await server(silence);
      const call = setUp(definition).send(api.url, { ...post, method });
      await api.received(2);
      await reply(api, index, status);
      await reply(api, 1 - index, 201);
      expect((await call).status).toBe(201);
    });

    it('stands if every attempt gets it', async () => {
      const api = await server(silence);
      const call = setUp(definition).send(api.url, post);
      await api.received(2);
      for (const request of api.requests) answer(409)(request);
      expect((await call).status).toBe(409);
    });

    it('wins for a GET, which changes nothing', async () => {
      const api = await server(silence, 404);
      expect((await setUp(definition).send(api.url)).status).toBe(404);
    });
  });

  it("gives way to the other attempt's timeout, since the outcome is unknown", async () => {
    const api = await server(silence);
    const { send, clock } = setUp({ hedging: { delay: 0 }, timeout: '1s' });
    const error = rejectionOf(send(api.url, post));
    await api.received(2);
    await reply(api, 0, 409);
    await clock.advance('1s');
    expect(await error).toBeInstanceOf(TimeoutRejectedError);
  });

  it.each([
    ['standardHttp()', standardHttp],
    ['a plain definition', (it) => it],
    ['a list of failures', () => ({ retry: { ...retry, shouldHandle: [503] } })],
  ])('is tried again under %s while the key is busy', async (_, define) => {
    const api = await server(503, 409, 201);
    expect((await setUp(define({ retry })).send(api.url, post)).status).toBe(201);
    expect(new Set(api.headers('idempotency-key')).size).toBe(1);
  });

  it.each([
    ['on the first attempt', [409], post, 1],
    ['after a 401, which the server did not act on', [401, 409], post, 2],
    ['without a key', [503, 409], { ...post, method: 'PUT' }, 2],
  ])('is the answer %s', async (_, steps, init, count) => {
    const api = await server(...steps, 201);
    const auth = { refresh: () => 'new', origins: [api.url] };
    const { send } = setUp({ retry }, { idempotencyKey: true, auth });
    expect([(await send(api.url, init)).status, api.count()]).toEqual([409, count]);
  });

  it('counts neither for nor against the circuit', async () => {
    const api = await server(503, 409, 409, 503);
    const { send, pipeline, events } = setUp({
      retry,
      circuitBreaker: { ...tripAtOnce, consecutiveFailures: 2 },
    });
    await send(api.url, post);
    expect(pipeline.circuitState).toBe('closed');
    await send(api.url, post).catch(() => {});
    await until(() => events('OnCircuitOpened').length);
    expect(api.count()).toBe(4);
  });
});
