import { once } from 'node:events';
import fs from 'node:fs';
import http2 from 'node:http2';
import net from 'node:net';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { jest } from '@jest/globals';
import {
  applyResilience,
  resilientFetch,
  standardHedging,
  standardHttp,
} from 'nestjs-resilience-pipelines/http';
import * as undici from 'undici';
import { answer, server, tlsServer } from '../support/http.js';
import {
  clients,
  codesOf,
  newAxios,
  onFakeClock,
  rejectionOf,
  retry,
  tripAtOnce,
} from '../support/http-clients.js';
import { until } from '../support/until.js';

const pem = fs.readFileSync(new URL('fixtures/self-signed.pem', import.meta.url));
const untrusted = () => tlsServer({ key: pem, cert: pem }, 200);
const busy = (seconds) => answer(503, '', { 'retry-after': String(seconds) });

async function urlOf(listener, scheme = 'http') {
  await once(listener.listen(0, '127.0.0.1').unref(), 'listening');
  return `${scheme}://127.0.0.1:${listener.address().port}`;
}

describe('a failure of the transport that is on no list', () => {
  async function retriesWith(url, dispatcher) {
    const onRetry = jest.fn();
    const fetch = (input, init) =>
      undici.fetch(input, { ...init, headers: [...init.headers], dispatcher });
    await rejectionOf(
      resilientFetch(standardHttp({ retry: { ...retry, onRetry } }), { fetch })(url),
    );
    await dispatcher.destroy();
    return onRetry.mock.calls.length;
  }

  it('is retried when a proxy cannot open its tunnel', async () => {
    const proxy = net.createServer((socket) =>
      socket.once('data', () => socket.end('HTTP/1.1 502 No\r\n\r\n')),
    );
    const dispatcher = new undici.ProxyAgent(await urlOf(proxy));
    expect(await retriesWith((await untrusted()).url, dispatcher)).toBe(2);
  });

  it('is retried when an HTTP/2 stream is reset', async () => {
    const listener = http2.createSecureServer({ key: pem, cert: pem });
    listener.on('stream', (stream) =>
      stream.on('error', () => {}).close(http2.constants.NGHTTP2_ENHANCE_YOUR_CALM),
    );
    const dispatcher = new undici.Agent({ allowH2: true, connect: { rejectUnauthorized: false } });
    expect(await retriesWith(await urlOf(listener, 'https'), dispatcher)).toBe(2);
  });
});

describe.each(clients)('%s', (name, client) => {
  function setUp(definition, options?) {
    const onRetry = jest.fn();
    const { pipeline, clock } = onFakeClock({ retry: { ...retry, onRetry }, ...definition });
    const delays = () => onRetry.mock.calls.map(([{ retryDelay }]) => retryDelay);
    return { send: client(pipeline, options), pipeline, clock, delays };
  }

  it('retries an answer that is not HTTP', async () => {
    const api = await server(({ socket }) => socket.end('nonsense\r\n\r\n'), 200);
    expect((await setUp({}).send(api.url)).status).toBe(200);
  });

  it.each([
    ['plain', {}, Buffer.from('half of it')],
    ['compressed', { 'content-encoding': 'gzip' }, gzipSync('half of it').subarray(0, -9)],
  ])('counts a %s body that is cut short, with bufferBody', async (_, headers, half) => {
    const api = await server(({ response, socket }) =>
      response.writeHead(200, { ...headers, 'content-length': 99 }).write(half, () => socket.end()),
    );
    const { send, pipeline } = setUp(
      { retry: false, circuitBreaker: tripAtOnce },
      { bufferBody: true },
    );
    await send(api.url).catch(() => {});
    expect(pipeline.circuitState).toBe('open');
  });

  it.each([
    ['a header that cannot be sent', (url) => [url, { headers: { 'bad name': 'x' } }]],
    ['a loop of redirects', (url) => [url]],
    ['TLS to a port without it', (url) => [url.replace('http', 'https')]],
  ])('does not retry %s', async (_, argsFor) => {
    const api = await server(answer(302, '', { location: '/' }));
    const { send, delays } = setUp({});
    await rejectionOf(send(...argsFor(api.url)));
    expect(delays()).toEqual([]);
  });

  describe("an error in the caller's upload", () => {
    const reset = () => Object.assign(new Error('aborted'), { code: 'ECONNRESET' });
    async function* failing() {
      yield Buffer.from('part');
      throw reset();
    }
    const cutShort = () =>
      new Readable({
        read() {
          this.destroy();
        },
      });
    const uploads = [
      ['a Node stream', () => Readable.from(failing())],
      ['a Node stream that ends early', cutShort],
      ...(name === 'fetch'
        ? [
            ['a generator', failing],
            ['a web stream', () => Readable.toWeb(Readable.from(failing()))],
          ]
        : []),
    ];

    it.each(uploads)('is not retried or counted, from %s', async (_, body) => {
      const api = await server(503);
      const { send, pipeline, delays } = setUp({
        circuitBreaker: { ...tripAtOnce, consecutiveFailures: 2 },
      });
      await send(api.url, { method: 'POST' });
      await rejectionOf(send(api.url, { method: 'PUT', body }));
      expect([pipeline.circuitState, delays()]).toEqual(['closed', []]);
    });

    it("is told from the server's hanging up on it", async () => {
      const url = await urlOf(
        net.createServer((socket) => socket.once('data', () => socket.resetAndDestroy())),
      );
      const body = new Readable({ read() {} });
      body.push('part');
      const { send, pipeline } = setUp({ circuitBreaker: tripAtOnce });
      await rejectionOf(send(url, { method: 'PUT', body }));
      expect(pipeline.circuitState).toBe('open');
    });
  });

  describe('one endpoint', () => {
    it('does not hold up the next with its Retry-After, and is left alone meanwhile', async () => {
      const [a, b] = [await server(busy(120)), await server(503, 200)];
      const { send, delays } = setUp({}, { endpoints: [a.url, b.url] });
      expect((await send(a.url)).status).toBe(200);
      expect([a.count(), b.count(), delays()]).toEqual([1, 2, [0, 0]]);
    });

    it('is waited for if it is the first to be ready', async () => {
      const [a, b] = [await server(busy(20)), await server(busy(3), 200)];
      const { send, delays, clock } = setUp({}, { endpoints: [a.url, b.url] });
      const call = send(a.url);
      await until(() => delays().length === 2);
      await clock.advance('3s');
      expect([(await call).status, a.count(), delays()]).toEqual([200, 1, [0, 3000]]);
    });

    it('is waited for once the others have failed, if the wait is acceptable', async () => {
      const [a, b] = [await server(busy(5), 200), await server(503)];
      const { send, delays, clock } = setUp({}, { endpoints: [a.url, b.url] });
      const call = send(a.url);
      await until(() => delays().length === 2);
      await clock.advance('5s');
      expect([(await call).status, delays()]).toEqual([200, [0, 5000]]);
    });

    it("is waited for if the other's circuit is open", async () => {
      const [a, b] = [await server(503), await server(200, busy(3), 200)];
      const circuitBreaker = {
        ...tripAtOnce,
        shouldHandle: ({ context }) => context.partition === a.url,
      };
      const { send, delays, clock } = setUp({ circuitBreaker }, { endpoints: [a.url, b.url] });
      await send(a.url);
      const call = send(a.url);
      await until(() => delays().includes(3000));
      await clock.advance('3s');
      expect([(await call).status, a.count()]).toEqual([200, 1]);
    });

    it.each([standardHttp, standardHedging])(
      'with a bad certificate is passed over at once under %p',
      async (define) => {
        const [a, b] = [await untrusted(), await server(201)];
        const send = client(onFakeClock(define()).pipeline, { endpoints: [a.url, b.url] });
        expect((await send(a.url, { method: 'POST', body: 'charge' })).status).toBe(201);
      },
    );

    it('with a bad certificate gives its error if there is no other', async () => {
      const a = await untrusted();
      const { send, delays } = setUp({}, { endpoints: [a.url] });
      expect(codesOf(await rejectionOf(send(a.url)))).toContain('DEPTH_ZERO_SELF_SIGNED_CERT');
      expect(delays()).toEqual([]);
    });

    it.each([
      ['/orders?a=1', ['/eu/orders?a=1', '/us/v2/orders?a=1', '/orders?a=1']],
      ['/eu/orders', ['/eu/orders', '/us/v2/orders', '/eu/orders']],
      ['/europe', ['/eu/europe', '/us/v2/europe', '/europe']],
    ])('keeps its path for %s, and a circuit of its own', async (path, expected) => {
      const api = await server(503);
      const endpoints = [`${api.url}/eu`, `${api.url}/us/v2/`, api.url];
      await client(standardHttp({ retry, circuitBreaker: tripAtOnce }), { endpoints })(
        api.url + path,
      );
      expect(api.requests.map(({ url }) => url)).toEqual(expected);
    });
  });

  it('leaves a data: URL to the client', async () => {
    const api = await server(200);
    const send = client({ retry }, { endpoints: [api.url] });
    expect([await send('data:text/plain;base64,aGk='), api.count()]).toEqual([
      { status: 200, body: 'hi' },
      0,
    ]);
  });
});

it('leaves a blob: URL to fetch', async () => {
  const api = await server(200);
  const response = await resilientFetch(
    { retry },
    { endpoints: [api.url] },
  )(URL.createObjectURL(new Blob(['hi'])));
  expect([await response.text(), api.count()]).toEqual(['hi', 0]);
});

describe('applyResilience', () => {
  it.each([
    [
      [{ validateStatus: null }, {}],
      [404, 'rejects 404'],
    ],
    [
      [{}, { validateStatus: null }],
      ['rejects 404', 404],
    ],
  ])(
    'judges a shared response by the validateStatus of each caller: %j',
    async (configs, expected) => {
      const api = await server(404);
      const instance = applyResilience(newAxios(), { dedupe: { key: () => 1 } });
      const calls = configs.map((config) =>
        instance.get(api.url, config).then(
          ({ status }) => status,
          ({ response }) => `rejects ${response.status}`,
        ),
      );
      expect([await Promise.all(calls), api.count()]).toEqual([expected, 1]);
    },
  );

  it('sends the very URL that beforeAttempt saw', async () => {
    const api = await server(200);
    const beforeAttempt = ({ url, headers }) => headers.set('x-signed', url.pathname + url.search);
    await applyResilience(newAxios(), {}, { beforeAttempt }).get(api.url, {
      params: { name: "O'Brien" },
    });
    expect(api.headers('x-signed')).toEqual([api.requests[0].url]);
  });

  it('does not reach an instance that is made from its own', async () => {
    const [ours, theirs] = [await server(200), await server(200)];
    const parent = applyResilience(newAxios(), { retry }, { endpoints: [ours.url] });
    await parent.create().get(theirs.url);
    expect([ours.count(), theirs.count()]).toEqual([0, 1]);
  });

  it('outlasts the clearing of interceptors', async () => {
    const api = await server(503, 200);
    const instance = applyResilience(newAxios(), { retry });
    instance.interceptors.request.clear();
    expect((await instance.get(api.url)).status).toBe(200);
  });

  it("does not repeat a redirected POST through somebody else's adapter around fetch", async () => {
    const closed = await server(200);
    await closed.stop();
    const api = await server(answer(303, '', { location: closed.url }));
    const adapter = (config) =>
      newAxios({ adapter: 'fetch' }).request({ ...config, adapter: 'fetch' });
    await rejectionOf(applyResilience(newAxios({ adapter }), { retry }).post(api.url, 'charge'));
    expect(api.count()).toBe(1);
  });
});
