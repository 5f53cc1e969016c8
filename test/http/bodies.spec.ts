import { Readable } from 'node:stream';
import StreamingForm from 'form-data';
import { standardHedging, standardHttp } from 'nestjs-resilience-pipelines/http';
import { closedOrigin, redirect, reset, server } from '../support/http.js';
import { clients, codesOf, onFakeClock, rejectionOf, retry } from '../support/http-clients.js';
import { until } from '../support/until.js';

const BYTES = [0, 1, 2, 254, 255];
const RAW = Buffer.from(BYTES).toString('latin1');

function form() {
  const data = new FormData();
  data.append('note', 'hello');
  data.append('file', new Blob([Buffer.from(BYTES)]), 'a.bin');
  return data;
}

function streamingForm() {
  const data = new StreamingForm();
  data.append('file', Readable.from([Buffer.from('payload')]), 'a.txt');
  return data;
}

const nodeStream = () => Readable.from([Buffer.from('pay'), Buffer.from('load')]);

/** A kind, how to make one, what the server must find in it, and how a caller might change it. */
const repeatable: any[] = [
  ['a string', () => 'hello', 'hello'],
  ['a Buffer', () => Buffer.from(BYTES), RAW, (body) => body.fill(7)],
  ['a Uint8Array', () => new Uint8Array(BYTES), RAW, (body) => body.fill(7)],
  [
    'an ArrayBuffer',
    () => new Uint8Array(BYTES).buffer,
    RAW,
    (body) => new Uint8Array(body).fill(7),
  ],
  ['a Blob', () => new Blob([Buffer.from(BYTES)], { type: 'image/png' }), RAW],
  [
    'URLSearchParams',
    () => new URLSearchParams({ a: 'b c' }),
    'a=b+c',
    (body) => body.set('a', 'x'),
  ],
  ['FormData', form, RAW, (body) => body.set('note', 'changed')],
];
const only = {
  fetch: {
    repeatable: [['a DataView', () => new DataView(new Uint8Array([9, ...BYTES]).buffer, 1), RAW]],
    oneShot: [
      ['a web stream', () => Readable.toWeb(nodeStream())],
      [
        'an async generator',
        async function* () {
          yield Buffer.from('payload');
        },
      ],
    ],
  },
  axios: {
    repeatable: [['an object', () => ({ a: 1 }), '{"a":1}', (body) => (body.a = 2)]],
    oneShot: [['a stream-based form', streamingForm]],
  },
};

describe.each(clients)('%s', (name, client) => {
  const own = { ...(only[name] ?? only.axios) };
  // Fetch does not take the forms of the `form-data` package, with or without axios.
  if (name === 'axios over fetch') own.oneShot = [];

  describe.each([...repeatable, ...own.repeatable])(
    '%s as the body',
    (...[, make, expected, change]) => {
      function expectTheSame(api, attempts) {
        const sent = api.requests.map(({ body, headers }) => [
          headers['content-type'],
          body.toString('latin1'),
        ]);
        expect(sent[0][1]).toContain(expected);
        expect(sent).toEqual(Array(attempts).fill(sent[0]));
      }

      it('has the same bytes on each retry, even if the caller changes it meanwhile', async () => {
        const body = make();
        const changeAndReset = (request) => {
          change?.(body);
          reset(request);
        };
        const api = await server(changeAndReset, 503, 200);
        expect(
          (await client(standardHttp({ retry }))(api.url, { method: 'PUT', body })).status,
        ).toBe(200);
        expectTheSame(api, 3);
      });

      it('has the same bytes in hedges that run together', async () => {
        const api = await server(503);
        const send = client(standardHedging({ hedging: { delay: 0, maxHedgedAttempts: 2 } }));
        await send(api.url, { method: 'PUT', body: make() });
        expectTheSame(api, 3);
      });
    },
  );

  it.each([
    [307, 'POST', 'charge'],
    [303, 'GET', ''],
  ])('follows a %i of a POST with a %s', async (status, method, body) => {
    const api = await server(redirect('/moved', status), 200);
    await client({ retry })(api.url, { method: 'POST', body: 'charge' });
    expect([api.requests[1].method, api.bodies()]).toEqual([method, ['charge', body]]);
  });

  it('sends a form that its content type describes', async () => {
    const api = await server(503, 200);
    await client({ retry })(api.url, { method: 'PUT', body: form() });
    const { body, headers } = api.requests[1];
    const parsed = await new Response(body, { headers }).formData();
    expect([parsed.get('note'), parsed.get('file').name]).toEqual(['hello', 'a.bin']);
  });

  describe.each([['a Node stream', nodeStream], ...own.oneShot])('%s as the body', (_, make) => {
    const once = [expect.stringContaining('payload')];

    it.each([
      ['standardHttp()', standardHttp({ retry })],
      ['a plain retry', { retry }],
      ['hedging', standardHedging({ hedging: { delay: 0 } })],
    ])('is sent once under %s', async (_, definition) => {
      const api = await server(503, 200);
      const send = client(definition, { retryUnsafeMethods: true });
      expect(await send(api.url, { method: 'PUT', body: make() })).toEqual({
        status: 503,
        body: 'status 503',
      });
      expect(api.bodies()).toEqual(once);
    });

    it('gives the network error of its only attempt', async () => {
      const api = await server(reset, 200);
      const error = await rejectionOf(client({ retry })(api.url, { method: 'PUT', body: make() }));
      expect(codesOf(error)).toContain('ECONNRESET');
      expect(api.bodies()).toEqual(once);
    });

    it('is never sent empty after a refused connection', async () => {
      const api = await server(200);
      const endpoints = [await closedOrigin(), api.url];
      const call = client({ retry }, { endpoints })(endpoints[0], { method: 'PUT', body: make() });
      expect(codesOf(await rejectionOf(call))).toContain('ECONNREFUSED');
      expect(api.count()).toBe(0);
    });

    it('is not sent again after a 401', async () => {
      const api = await server(401, 200);
      const auth = { token: () => 'old', refresh: () => 'new', origins: [api.url] };
      const { status } = await client({ retry }, { auth })(api.url, {
        method: 'PUT',
        body: make(),
      });
      expect([status, api.bodies()]).toEqual([401, once]);
    });

    it('is made afresh for each attempt by a function', async () => {
      const api = await server(503, 200);
      const { status } = await client({ retry })(api.url, { method: 'PUT', body: () => make() });
      expect([status, api.bodies()]).toEqual([200, [...once, ...once]]);
    });
  });

  it('does not read a stream ahead while the call waits for its turn', async () => {
    const api = await server(200);
    const { pipeline, clock } = onFakeClock({ chaos: { injectionRate: 1, latency: '1s' } });
    const body = nodeStream();
    const call = client(pipeline)(api.url, { method: 'PUT', body });
    await until(() => clock.pendingTimers);
    await clock.advance(999);
    expect(body.readableDidRead).toBe(false);
    await clock.advance(1);
    await call;
    expect(api.bodies()).toEqual(['payload']);
  });
});
