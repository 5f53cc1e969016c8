import { Readable } from 'node:stream';
import { jest } from '@jest/globals';
import { resilientFetch, standardHttp } from 'nestjs-resilience-pipelines/http';
import { answer, redirect, server, silence, slowBody } from '../support/http.js';
import { rejectionOf, retry } from '../support/http-clients.js';

const failed = (cause) => new TypeError('fetch failed', { cause });
const coded = (code, fields = {}) => Object.assign(new Error('failed'), { code, ...fields });

describe('resilientFetch', () => {
  const send = resilientFetch(standardHttp({ retry }));

  it("gives fetch's own last Response, unread", async () => {
    const api = await server(
      503,
      503,
      redirect('/last'),
      answer(502, '{"a":1}', { 'x-attempt': 'last' }),
    );
    const response = await send(new URL(api.url));
    expect(response).toBeInstanceOf(Response);
    expect(response).toMatchObject({
      status: 502,
      bodyUsed: false,
      redirected: true,
      url: `${api.url}/last`,
    });
    expect([response.headers.get('x-attempt'), await response.text()]).toEqual(['last', '{"a":1}']);
  });

  describe.each([
    [
      'a name that cannot be resolved now',
      failed(coded('EAI_AGAIN', { syscall: 'getaddrinfo' })),
      3,
      3,
    ],
    ['a connect timeout', failed(coded('UND_ERR_CONNECT_TIMEOUT')), 3, 3],
    [
      'a refusal by every address',
      failed(new AggregateError([coded('ECONNREFUSED'), coded('ECONNREFUSED')])),
      3,
      3,
    ],
    [
      'a reset deep in the cause chain',
      failed(new Error('wrapped', { cause: coded('ECONNRESET') })),
      3,
      1,
    ],
    ['a read that timed out', failed(coded('ETIMEDOUT', { syscall: 'read' })), 3, 1],
    ['a host lost while reading', failed(coded('EHOSTUNREACH', { syscall: 'read' })), 3, 1],
    ['an expired certificate', failed(coded('CERT_HAS_EXPIRED')), 1, 1],
    ['a TypeError without a code', new TypeError('fetch failed'), 1, 1],
  ])('after %s', (_, error, gets, posts) => {
    it.each([
      ['GET', gets],
      ['POST', posts],
    ])('tries a %s %i times, and throws that very error', async (method, attempts) => {
      const fetch = jest.fn(() => Promise.reject(error));
      const call = resilientFetch({ retry }, { fetch })('http://127.0.0.1/', { method });
      expect(await rejectionOf(call)).toBe(error);
      expect(fetch).toHaveBeenCalledTimes(attempts);
    });
  });

  describe('given a Request', () => {
    it('repeats its method, headers and body', async () => {
      const api = await server(503, 200);
      const headers = { 'Idempotency-Key': 'mine' };
      await send(new Request(api.url, { method: 'POST', body: 'charge', headers }));
      expect(api.requests).toMatchObject(
        Array(2).fill({ method: 'POST', headers: { 'idempotency-key': 'mine' } }),
      );
      expect(api.bodies()).toEqual(['charge', 'charge']);
    });

    it('sends a POST once', async () => {
      const api = await server(503, 200);
      await send(new Request(api.url, { method: 'POST', body: 'charge' }));
      expect(api.bodies()).toEqual(['charge']);
    });

    it('sends a stream inside it once', async () => {
      const api = await server(503, 200);
      const body = Readable.from([Buffer.from('payload')]);
      const response = await send(new Request(api.url, { method: 'PUT', body, duplex: 'half' }));
      expect([response.status, api.bodies()]).toEqual([503, ['payload']]);
    });

    it('lets init override it, and keeps its other settings', async () => {
      const api = await server(redirect('/moved'), 200);
      const request = new Request(api.url, { redirect: 'manual', headers: { a: '1' } });
      expect((await send(request, { method: 'DELETE', headers: { b: '2' } })).status).toBe(307);
      expect([api.requests[0].method, api.headers('a'), api.headers('b')]).toEqual([
        'DELETE',
        [undefined],
        ['2'],
      ]);
    });

    it("rejects with the reason of its signal's abort", async () => {
      const api = await server(silence);
      const caller = new AbortController();
      const request = new Request(api.url, { signal: caller.signal });
      const error = rejectionOf(send(request));
      await api.received(1);
      caller.abort(new Error('gone'));
      expect(await error).toBe(request.signal.reason);
    });
  });

  it('passes on settings that it does not know', async () => {
    const fetch = jest.fn(async () => new Response('ok'));
    const dispatcher = {};
    await resilientFetch({ retry }, { fetch })('http://127.0.0.1/', { dispatcher });
    expect(fetch.mock.calls[0][1].dispatcher).toBe(dispatcher);
  });

  it.each([
    ['as it is', (send) => send],
    ['under instrumentation', (send) => (input, init) => send(input, { ...init })],
  ])('can take the place of the global fetch, %s', async (_, wrap) => {
    const api = await server(503);
    const original = globalThis.fetch;
    globalThis.fetch = wrap(resilientFetch({ retry }));
    try {
      expect([(await fetch(api.url)).status, api.count()]).toEqual([503, 3]);
    } finally {
      globalThis.fetch = original;
    }
  });

  it('frees the socket of a response that a fallback replaces', async () => {
    const api = await server(slowBody(503));
    const fallback = { fallbackAction: () => new Response('spare') };
    expect(await (await resilientFetch({ fallback })(api.url)).text()).toBe('spare');
    await api.closed(0);
  });

  it('gives an injected status as a Response', async () => {
    const api = await server(200);
    const response = await resilientFetch({ chaos: { injectionRate: 1, fault: { status: 503 } } })(
      api.url,
    );
    expect(response).toBeInstanceOf(Response);
    expect([response.ok, response.status]).toEqual([false, 503]);
  });
});
