import { createHmac } from 'node:crypto';
import { inspect } from 'node:util';
import { jest } from '@jest/globals';
import { BrokenCircuitError } from 'nestjs-resilience-pipelines/core';
import { resilientFetch, standardHttp } from 'nestjs-resilience-pipelines/http';
import { answer, redirect, server, slowBody } from '../support/http.js';
import { clients, onFakeClock, retry, textOf, tripAtOnce } from '../support/http-clients.js';
import { until } from '../support/until.js';

const post = { method: 'POST', body: 'charge' };

describe.each(clients)('%s', (_, client) => {
  describe('with bufferBody', () => {
    it('retries a 503 whose page is over the limit', async () => {
      const api = await server(answer(503, 'a long page'), answer(200, 'ok'));
      const { body } = await client({ retry }, { bufferBody: 4 })(api.url, { stream: true });
      expect(await textOf(body)).toBe('ok');
    });

    it('times out a body that stalls, closes its connection and retries', async () => {
      const api = await server(slowBody(200), answer(200, 'whole'));
      const { pipeline, clock } = onFakeClock({ retry, timeout: '1s' });
      const call = client(pipeline, { bufferBody: true })(api.url, { stream: true });
      await api.received(1);
      await client({})((await server(200)).url);
      await clock.advance('1s');
      expect(await textOf((await call).body)).toBe('whole');
      await api.closed(0);
    });

    it.each([
      ['client', { bufferBody: 4 }, undefined],
      ['request', {}, { bufferBody: 4 }],
    ])("refuses a body over the %s's limit, once", async (_, options, resilience) => {
      const api = await server(answer(200, 'four'), answer(200, 'five!'));
      const send = () => client({ retry }, options)(api.url, { stream: true, resilience });
      expect(await textOf((await send()).body)).toBe('four');
      await expect(send()).rejects.toThrow('limit of 4 bytes');
      expect(api.count()).toBe(2);
    });
  });

  describe("a request's own options", () => {
    it('reach the context, beside its headers', async () => {
      const api = await server(503, 200);
      const onRetry = jest.fn();
      const resilience = { operationKey: 'list', partition: 'acme', properties: { trace: 7 } };
      await client({ retry: { ...retry, onRetry } })(api.url, {
        resilience,
        headers: { 'X-Key': 'secret' },
      });
      const [[{ context }]] = onRetry.mock.calls;
      const request = context.properties.get('http.request');
      expect([context.operationKey, context.partition, context.properties.get('trace')]).toEqual([
        'list',
        'acme',
        7,
      ]);
      expect(request.headers.get('x-key')).toBe('secret');
      expect(inspect(request) + JSON.stringify(request)).not.toContain('secret');
    });

    it('give a partition its own circuit on each endpoint', async () => {
      const [a, b] = [await server(503), await server(200, 503, 200)];
      const send = client(standardHttp({ retry, circuitBreaker: tripAtOnce }), {
        endpoints: [a.url, b.url],
      });
      const as = (partition) => send(a.url, { resilience: { partition } });
      expect((await as('acme')).status).toBe(200);
      await expect(as('acme')).rejects.toThrow(BrokenCircuitError);
      expect((await as('other')).status).toBe(200);
    });

    it.each([{ retry }, { hedging: { delay: 0 } }])(
      'rule out a repeat under %j',
      async (definition) => {
        const api = await server(503, 200);
        const { status } = await client(definition)(api.url, { resilience: { retry: false } });
        expect([status, api.count()]).toEqual([503, 1]);
      },
    );

    it.each([
      [{ retries: false }, /resilience.retries: unknown option/],
      [{ bufferBody: '1mb' }, /resilience.bufferBody: expected true, false or a number/],
    ])('are refused as %j', async (resilience, message) => {
      const api = await server(200);
      await expect(client({ retry })(api.url, { resilience })).rejects.toThrow(message);
    });
  });

  describe('beforeAttempt', () => {
    const sign = (...parts) => createHmac('sha256', 'key').update(parts.join()).digest('hex');

    it('signs each attempt, with its endpoint, token and key', async () => {
      const [a, b] = [await server(503), await server(401, 200)];
      const beforeAttempt = async ({ url, headers, body, context }) => {
        const signed = [
          url.origin,
          headers.get('authorization'),
          headers.get('idempotency-key'),
          body,
        ];
        headers.set('x-signature', sign(...signed));
        headers.set('x-attempt', String(context.attemptNumber));
        headers.delete('x-draft');
      };
      const auth = { refresh: () => 'new' };
      const send = client(
        { retry },
        { beforeAttempt, auth, idempotencyKey: true, endpoints: [a.url, b.url] },
      );
      await send(a.url, { ...post, headers: { 'x-draft': '1' } });

      expect([a.headers('x-attempt'), b.headers('x-attempt')]).toEqual([['0'], ['1', '1']]);
      for (const { url, requests } of [a, b]) {
        for (const { headers, body } of requests) {
          const expected = sign(url, headers.authorization, headers['idempotency-key'], body);
          expect([headers['x-signature'], headers['x-draft']]).toEqual([expected, undefined]);
        }
      }
    });

    it('keeps what it sets from another origin', async () => {
      const foreign = await server(200);
      const api = await server(redirect(foreign.url));
      await client(
        { retry },
        { beforeAttempt: ({ headers }) => headers.set('x-signature', 's') },
      )(api.url);
      expect([api.headers('x-signature'), foreign.headers('x-signature')]).toEqual([
        ['s'],
        [undefined],
      ]);
    });

    it("fails the call with its error, which is not the server's", async () => {
      const api = await server(200);
      const beforeAttempt = jest.fn(() =>
        Promise.reject(Object.assign(new Error('no key'), { code: 'ECONNRESET' })),
      );
      await expect(client({ retry }, { beforeAttempt })(api.url)).rejects.toThrow('no key');
      expect([beforeAttempt.mock.calls.length, api.count()]).toEqual([1, 0]);
    });
  });

  it('sends and finds the key under idempotencyHeader', async () => {
    const api = await server(503);
    const idempotencyHeader = 'PayPal-Request-Id';
    await client({ retry }, { idempotencyHeader, idempotencyKey: true })(api.url, post);
    await client({ retry }, { idempotencyHeader })(api.url, {
      ...post,
      headers: { [idempotencyHeader]: 'own' },
    });
    await client({ retry }, { idempotencyHeader })(api.url, {
      ...post,
      headers: { 'Idempotency-Key': 'other' },
    });
    const [key] = api.headers('paypal-request-id');
    expect(key).toHaveLength(36);
    expect(api.headers('paypal-request-id')).toEqual([
      key,
      key,
      key,
      'own',
      'own',
      'own',
      undefined,
    ]);
  });

  describe('a 401', () => {
    afterEach(() => jest.restoreAllMocks());
    function setUp(api, refresh) {
      const auth = { refresh: jest.fn(refresh), origins: [api.url] };
      return { send: client({ retry }, { auth }), signIns: () => auth.refresh.mock.calls.length };
    }

    it('stands, with its body, if refresh declines', async () => {
      const api = await server(answer(401, 'signed out'));
      expect(await setUp(api, () => false).send(api.url)).toEqual({
        status: 401,
        body: 'signed out',
      });
      expect(api.count()).toBe(1);
    });

    it('whose refresh outlasts the timeout opens no circuit', async () => {
      const api = await server(401);
      const { pipeline, clock } = onFakeClock({ circuitBreaker: tripAtOnce, timeout: '1s' });
      const auth = { refresh: jest.fn(() => new Promise(() => {})), origins: [api.url] };
      const call = client(pipeline, { auth })(api.url).catch(({ name }) => name);
      await until(() => auth.refresh.mock.calls.length);
      await clock.advance('1s');
      expect([await call, pipeline.circuitState]).toEqual(['TimeoutRejectedError', 'closed']);
    });

    it('that never ends causes a sign-in only every ten seconds', async () => {
      const api = await server(({ url, ...request }) =>
        answer(url === '/open' ? 200 : 401)(request),
      );
      const { send, signIns } = setUp(api, () => `token-${Math.random()}`);
      for (const path of ['/', '/open', '/', '/open', '/']) await send(api.url + path);
      expect(signIns()).toBe(1);
      jest.spyOn(performance, 'now').mockReturnValue(performance.now() + 10_000);
      await send(api.url);
      expect(signIns()).toBe(2);
    });
  });
});

it('keeps what fetch says of a buffered response', async () => {
  const api = await server(
    redirect('/moved'),
    answer(404, 'gone', { 'set-cookie': ['a=1', 'b=2'] }),
  );
  const response = await resilientFetch({ retry }, { bufferBody: true })(api.url);
  expect(response).toMatchObject({
    status: 404,
    statusText: 'Not Found',
    ok: false,
    redirected: true,
    url: `${api.url}/moved`,
  });
  expect([response.headers.getSetCookie(), await response.text()]).toEqual([
    ['a=1', 'b=2'],
    'gone',
  ]);
});
