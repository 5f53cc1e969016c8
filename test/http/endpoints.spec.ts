import { BrokenCircuitError, ResilienceConfigError } from 'nestjs-resilience-pipelines/core';
import { standardHedging, standardHttp } from 'nestjs-resilience-pipelines/http';
import { closedOrigin, server, silence } from '../support/http.js';
import { clients, onFakeClock, rejectionOf, retry, tripAtOnce } from '../support/http-clients.js';

const servers = (...steps) => Promise.all(steps.map((step) => server(step)));
const counts = (all) => all.map((api) => api.count());
const urls = (all) => all.map(({ url }) => url);

describe.each(clients)('endpoints with %s', (_, client) => {
  function setUp(definition, endpoints, options = {}) {
    const { pipeline, clock } = onFakeClock(definition, options);
    return { send: client(pipeline, { endpoints }), pipeline, clock };
  }

  it.each([
    ['standardHttp()', standardHttp({ retry })],
    ['a plain retry', { retry }],
    ['standardHedging()', standardHedging({ hedging: { maxHedgedAttempts: 2 } })],
  ])(
    'are taken in order under %s, with the path and query of the request',
    async (_, definition) => {
      const all = await servers(503, 500, 200);
      const { send } = setUp(definition, urls(all));
      expect((await send(`${all[0].url}/a%20b?c=1`)).status).toBe(200);
      for (const { requests, url } of all) {
        expect(requests).toMatchObject([
          { url: '/a%20b?c=1', headers: { host: new URL(url).host } },
        ]);
      }
      await send(all[0].url);
      expect(counts(all)).toEqual([2, 2, 2]);
    },
  );

  it('keep a path that starts with two slashes a path', async () => {
    const all = await servers(503, 200, 200);
    const path = `//${new URL(all[2].url).host}/a`;
    await setUp({ retry }, urls(all.slice(0, 2))).send(all[0].url + path);
    expect([counts(all), all[1].requests[0].url]).toEqual([[1, 1, 0], path]);
  });

  it('send the hedge of a slow request to the next group', async () => {
    const all = await servers(silence, 200);
    const { send, clock } = setUp(standardHedging(), urls(all));
    const call = send(all[0].url);
    await all[0].received(1);
    await clock.advance('2s');
    expect([(await call).status, counts(all)]).toEqual([200, [1, 1]]);
    await all[0].closed(0);
  });

  it('move a POST on only if the connection was never made', async () => {
    for (const definition of [
      standardHttp({ retry }),
      standardHedging({ hedging: { maxHedgedAttempts: 2 } }),
    ]) {
      const all = await servers(503, 200);
      const endpoints = [await closedOrigin(), ...urls(all)];
      const { status } = await setUp(definition, endpoints).send(endpoints[0], {
        method: 'POST',
        body: 'charge',
      });
      expect([status, all[0].bodies(), all[1].count()]).toEqual([503, ['charge'], 0]);
    }
  });

  it.each([
    ['retries', standardHttp({ retry, circuitBreaker: tripAtOnce })],
    ['hedges', standardHedging({ circuitBreaker: tripAtOnce })],
  ])(
    'keep a circuit each, and %s skip an open one until its break is over',
    async (_, definition) => {
      const all = await servers(503, 200);
      const { send, pipeline, clock } = setUp(definition, urls(all));
      await send(all[0].url);
      expect(urls(all).map((url) => pipeline.circuitStateOf(url))).toEqual(['open', 'closed']);
      expect((await send(all[0].url)).status).toBe(200);
      expect((await send(all[0].url, { method: 'POST' })).status).toBe(200);
      expect(counts(all)).toEqual([1, 3]);
      await clock.advance('1h');
      await send(all[0].url);
      expect(counts(all)).toEqual([2, 4]);
    },
  );

  it('refuse the call when every circuit is open', async () => {
    const all = await servers(503, 503);
    const definition = standardHttp({
      retry: { ...retry, maxRetryAttempts: 1 },
      circuitBreaker: tripAtOnce,
    });
    const { send } = setUp(definition, urls(all));
    expect((await send(all[0].url)).status).toBe(503);
    expect(await rejectionOf(send(all[0].url))).toBeInstanceOf(BrokenCircuitError);
    expect(counts(all)).toEqual([1, 1]);
  });

  it('skip an open circuit inside a group', async () => {
    const all = await servers(503, 200);
    const definition = standardHttp({ retry: false, circuitBreaker: tripAtOnce });
    const { send } = setUp(definition, [urls(all)], { random: () => 0 });
    for (let call = 0; call < 3; call++) await send(all[0].url);
    expect(counts(all)).toEqual([1, 2]);
  });

  describe.each([
    [0, [1, 0]],
    [0.74, [1, 0]],
    [0.76, [0, 1]],
    [0.999, [0, 1]],
  ])('with weights of 3 and 1 and a draw of %d', (draw, expected) => {
    const shapes = {
      endpoint: ([a, b]) => [
        [
          { url: a, weight: 3 },
          { url: b, weight: 1 },
        ],
      ],
      group: ([a, b]) => ({
        selection: 'weighted',
        groups: [
          { endpoints: [a], weight: 3 },
          { endpoints: [b], weight: 1 },
        ],
      }),
    };

    it.each(Object.keys(shapes))('pick the %s by weight', async (shape) => {
      const all = await servers(200, 200);
      await setUp(standardHttp(), shapes[shape](urls(all)), { random: () => draw }).send(
        all[0].url,
      );
      expect(counts(all)).toEqual(expected);
    });
  });

  it('draw each attempt among the weighted groups that are left', async () => {
    const all = await servers(503, 503, 503);
    const endpoints = { selection: 'weighted', groups: urls(all) };
    await setUp({ retry }, endpoints, { random: () => 0.5 }).send(all[0].url);
    expect(counts(all)).toEqual([1, 1, 1]);
  });

  it.each([
    ['no group', []],
    ['an empty group', [[]]],
    ['a string that is no origin', ['api']],
    ['a weight of zero', [[{ url: 'http://127.0.0.1', weight: 0 }]]],
    ['an unknown selection', { groups: ['http://127.0.0.1'], selection: 'random' }],
  ])('are refused with %s', (_, endpoints) => {
    expect(() => client({ retry }, { endpoints })).toThrow(ResilienceConfigError);
    expect(() => client({ retry }, { endpoints })).toThrow(/endpoints/);
  });
});
