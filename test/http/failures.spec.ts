import fs from 'node:fs';
import { jest } from '@jest/globals';
import { BrokenCircuitError, TimeoutRejectedError } from 'nestjs-resilience-pipelines/core';
import { standardHedging, standardHttp } from 'nestjs-resilience-pipelines/http';
import {
  answer,
  closedOrigin,
  hangUp,
  reset,
  server,
  silence,
  tlsServer,
} from '../support/http.js';
import {
  clients,
  codesOf,
  isOldestAxios,
  onFakeClock,
  rejectionOf,
  retry,
  tripAtOnce,
} from '../support/http-clients.js';
import { until } from '../support/until.js';

const pem = fs.readFileSync(new URL('fixtures/self-signed.pem', import.meta.url));
const definitions: [string, any][] = [
  ['standardHttp()', standardHttp],
  ['a plain definition', (options) => options],
];

describe.each(clients)('%s', (_, client) => {
  describe.each(definitions)('with %s', (_, define) => {
    function setUp(definition = {}, options?) {
      const onRetry = jest.fn();
      const { pipeline, clock } = onFakeClock(
        define({ retry: { ...retry, onRetry }, ...definition }),
      );
      return { send: client(pipeline, options), onRetry, pipeline, clock };
    }

    describe('a transient failure', () => {
      it.each([408, 429, 500, 503, 599])('is status %i', async (status) => {
        const api = await server(status, status, 200);
        expect(await setUp().send(api.url)).toEqual({ status: 200, body: 'status 200' });
        expect(api.count()).toBe(3);
      });

      it.each([400, 401, 404, 409])('is not status %i', async (status) => {
        const api = await server(status, 200);
        const fallback = { fallbackAction: jest.fn() };
        const { send, pipeline } = setUp({ circuitBreaker: tripAtOnce, fallback });
        expect(await send(api.url)).toEqual({ status, body: `status ${status}` });
        expect([api.count(), pipeline.circuitState]).toEqual([1, 'closed']);
        expect(fallback.fallbackAction).not.toHaveBeenCalled();
      });

      it('is a connection that was reset or hung up', async () => {
        const api = await server(reset, hangUp, 200);
        expect((await setUp().send(api.url)).status).toBe(200);
        expect(api.count()).toBe(3);
      });

      it('is our timeout', async () => {
        const api = await server(silence, 200);
        const { send, clock } = setUp({ timeout: '1s' });
        const call = send(api.url);
        await api.received(1);
        await clock.advance('1s');
        expect((await call).status).toBe(200);
      });

      it('is not a certificate error', async () => {
        const api = await tlsServer({ key: pem, cert: pem }, 200);
        const { send, onRetry } = setUp();
        expect(codesOf(await rejectionOf(send(api.url)))).toContain('DEPTH_ZERO_SELF_SIGNED_CERT');
        expect(onRetry).not.toHaveBeenCalled();
        expect(api.connections()).toBe(1);
      });

      // The oldest axios sends a relative URL to localhost.
      it.each(['not a url', 'http://', 'nonsense://127.0.0.1/'].slice(isOldestAxios ? 1 : 0))(
        'is not the URL %j',
        async (url) => {
          const { send, onRetry, pipeline } = setUp({ circuitBreaker: tripAtOnce });
          expect((await rejectionOf(send(url))).name).toMatch(/TypeError|AxiosError/);
          expect(onRetry).not.toHaveBeenCalled();
          expect(pipeline.circuitState).not.toBe('open');
        },
      );

      it('is not a programming mistake, whatever its message says', async () => {
        const api = await server(200);
        const mistake = new TypeError('fetch failed: Network Error, ECONNRESET');
        const body = jest.fn(() => {
          throw mistake;
        });
        const { send, pipeline } = setUp({ circuitBreaker: tripAtOnce });
        expect(await rejectionOf(send(api.url, { method: 'PUT', body }))).toBe(mistake);
        expect(body).toHaveBeenCalledTimes(1);
        expect(pipeline.circuitState).not.toBe('open');
      });

      it('is what shouldHandle says, when there is one', async () => {
        const api = await server(404, 503, 200);
        const { send } = setUp({ retry: { ...retry, shouldHandle: [404] } });
        expect((await send(api.url)).status).toBe(503);
      });
    });

    it('gives the last answer when attempts run out', async () => {
      const api = await server(500, 502, answer(503, 'the last'));
      expect(await setUp().send(api.url)).toEqual({ status: 503, body: 'the last' });
      expect(api.count()).toBe(3);
    });

    it('waits as long as Retry-After asks', async () => {
      const api = await server(answer(429, '', { 'retry-after': '7' }), 200);
      const { send, clock, onRetry } = setUp();
      const call = send(api.url);
      await until(() => onRetry.mock.calls.length);
      await clock.advance(6999);
      expect(api.count()).toBe(1);
      await clock.advance(1);
      expect((await call).status).toBe(200);
      expect(onRetry.mock.calls[0][0].retryDelay).toBe(7000);
    });

    describe.each(['POST', 'PATCH', 'post'])('a %s', (method) => {
      const init = { method, body: 'charge' };

      it('is sent once after a 503, and counts in the breaker', async () => {
        const api = await server(503, 200);
        const { send } = setUp({ circuitBreaker: tripAtOnce });
        expect(await send(api.url, init)).toEqual({ status: 503, body: 'status 503' });
        expect(await rejectionOf(send(api.url))).toBeInstanceOf(BrokenCircuitError);
        expect(api.count()).toBe(1);
      });

      it('is sent once after a reset, and counts in the breaker', async () => {
        const api = await server(reset, 200);
        const { send, pipeline, onRetry } = setUp({ circuitBreaker: tripAtOnce });
        expect(codesOf(await rejectionOf(send(api.url, init)))).toContain('ECONNRESET');
        expect([api.count(), pipeline.circuitState]).toEqual([1, 'open']);
        expect(onRetry).not.toHaveBeenCalled();
      });

      it('is sent once when the answer is later than the timeout', async () => {
        const api = await server(silence, 200);
        const { send, clock } = setUp({ timeout: '1s' });
        const error = rejectionOf(send(api.url, init));
        await api.received(1);
        await clock.advance('1s');
        expect(await error).toBeInstanceOf(TimeoutRejectedError);
        expect(api.count()).toBe(1);
      });

      it('is sent once even if shouldHandle handles everything', async () => {
        const api = await server(503, 200);
        const { send } = setUp({ retry: { ...retry, shouldHandle: () => true } });
        expect((await send(api.url, init)).status).toBe(503);
        expect(api.count()).toBe(1);
      });

      it('is retried when the connection was never made', async () => {
        const { send, onRetry } = setUp();
        expect(codesOf(await rejectionOf(send(await closedOrigin(), init)))).toContain(
          'ECONNREFUSED',
        );
        expect(onRetry).toHaveBeenCalledTimes(2);
      });

      it('is sent once when only the target of its redirect refuses the connection', async () => {
        const api = await server(answer(303, '', { location: await closedOrigin() }));
        await rejectionOf(setUp().send(api.url, init));
        expect(api.count()).toBe(1);
      });

      it('is retried with an Idempotency-Key of its own, which is kept', async () => {
        for (const options of [{}, { idempotencyKey: true }]) {
          const api = await server(503, reset, 200);
          const headers = { 'IDEMPOTENCY-key': 'mine' };
          expect((await setUp({}, options).send(api.url, { ...init, headers })).status).toBe(200);
          expect(api.headers('idempotency-key')).toEqual(['mine', 'mine', 'mine']);
        }
      });

      it('is not retried for an empty Idempotency-Key', async () => {
        const api = await server(503, 200);
        await setUp().send(api.url, { ...init, headers: { 'Idempotency-Key': '' } });
        expect(api.count()).toBe(1);
      });

      it('gets one key for all its attempts, and the next call another', async () => {
        const api = await server(503, 503, 200);
        const { send } = setUp({}, { idempotencyKey: true });
        const shared = { ...init, headers: {} };
        await send(api.url, shared);
        await send(api.url, shared);
        const [key, ...others] = api.headers('idempotency-key');
        expect(key).toMatch(/^[\da-f-]{36}$/);
        expect(others.map((other) => other === key)).toEqual([true, true, false]);
        expect(shared.headers).toEqual({});
      });

      it('is retried without a key under retryUnsafeMethods', async () => {
        const api = await server(503, 200);
        await setUp({}, { retryUnsafeMethods: true }).send(api.url, init);
        expect(api.headers('idempotency-key')).toEqual([undefined, undefined]);
      });
    });

    it.each(['HEAD', 'OPTIONS', 'PUT', 'DELETE'])('retries a %s', async (method) => {
      const api = await server(503, 200);
      expect((await setUp().send(api.url, { method })).status).toBe(200);
    });
  });

  describe.each([
    ['standardHedging()', standardHedging],
    ['a plain definition', (options) => options],
  ])('hedging with %s', (_, define: any) => {
    it.each([0, '1s'])('does not hedge a slow POST after a delay of %s', async (delay) => {
      const api = await server(silence, 200);
      const { pipeline, clock } = onFakeClock(define({ hedging: { delay } }));
      const call = client(pipeline)(api.url, { method: 'POST', body: 'charge' });
      await api.received(1);
      await clock.advance('5s');
      answer(201)(api.requests[0]);
      expect([(await call).status, api.count()]).toEqual([201, 1]);
    });

    it('does not hedge a failed POST', async () => {
      const api = await server(503, 200);
      const send = client(onFakeClock(define({ hedging: true })).pipeline);
      expect((await send(api.url, { method: 'POST' })).status).toBe(503);
      expect(api.count()).toBe(1);
    });

    it('hedges a POST under one key, and closes the connection of the loser', async () => {
      const api = await server(silence, 200);
      const { pipeline, clock } = onFakeClock(define({ hedging: { delay: '1s' } }));
      const call = client(pipeline, { idempotencyKey: true })(api.url, {
        method: 'POST',
        body: 'charge',
      });
      await api.received(1);
      await clock.advance('1s');
      expect(await call).toEqual({ status: 200, body: 'status 200' });
      const [key] = api.headers('idempotency-key');
      expect(api.headers('idempotency-key')).toEqual([expect.any(String), key]);
      expect(api.bodies()).toEqual(['charge', 'charge']);
      await api.closed(0);
    });
  });

  it('holds a POST back from a retry in a nested pipeline', async () => {
    const api = await server(503);
    const inner = onFakeClock({ retry }).pipeline;
    const { pipeline } = onFakeClock((builder) => builder.addRetry(retry).addPipeline(inner));
    await client(pipeline)(api.url, { method: 'POST' });
    expect(api.count()).toBe(1);
  });
});
