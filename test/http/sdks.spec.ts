import { PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import ky from 'ky';
import { createPipeline, ResilienceModule } from 'nestjs-resilience-pipelines';
import {
  getHttpClientToken,
  HttpStatusError,
  ResilienceHttpModule,
  resilientFetch,
  standardHttp,
} from 'nestjs-resilience-pipelines/http';
import nodeFetch from 'node-fetch';
import OpenAI, { toFile } from 'openai';
import createClient from 'openapi-fetch';
import Stripe from 'stripe';
import { answer, reset, server } from '../support/http.js';
import { rejectionOf, retry } from '../support/http-clients.js';
import { compileModule, kindsOf, ourLogs } from '../support/nest.js';

const json = (value, status = 200) =>
  answer(status, JSON.stringify(value), { 'content-type': 'application/json' });

async function named(baseUrl, options = {}) {
  const client = ResilienceHttpModule.register({
    name: 'api',
    baseUrl,
    pipeline: { retry },
    ...options,
  });
  const app = await (await compileModule({ imports: [ResilienceModule.forRoot(), client] })).init();
  return { app, http: app.get(getHttpClientToken('api')) };
}

describe("a named client's fetch", () => {
  const options = { headers: { 'x-api-key': 'secret' }, idempotencyKey: true };

  it.each([
    [
      'ky',
      (baseUrl, fetch) => ky.post(`${baseUrl}/orders`, { fetch, retry: 0, json: { a: 1 } }).json(),
    ],
    [
      'openapi-fetch',
      async (baseUrl, fetch) =>
        (await createClient({ baseUrl, fetch }).POST('/orders', { body: { a: 1 } })).data,
    ],
  ])('can be given to %s', async (_, call) => {
    const api = await server(503, json({ id: 7 }));
    expect(await call(api.url, (await named(api.url, options)).http.fetch)).toEqual({ id: 7 });
    expect(api.bodies()).toEqual(['{"a":1}', '{"a":1}']);
    expect(api.requests[1].headers).toMatchObject({
      'x-api-key': 'secret',
      'content-type': 'application/json',
    });
  });

  it("takes a request's options through openapi-fetch", async () => {
    const api = await server(503);
    const client = createClient({ baseUrl: api.url, fetch: (await named(api.url)).http.fetch });
    await client.GET('/orders', { resilience: { retry: false } });
    expect(api.count()).toBe(1);
  });

  it("carries OpenAI's uploads, and answers its probe of a data: URL itself", async () => {
    const api = await server(json({ id: 'file' }));
    const { fetch } = (await named(api.url)).http;
    const file = await toFile(Buffer.from('figures'), 'a.txt');
    await new OpenAI({ apiKey: 'none', baseURL: api.url, fetch }).files.create({
      file,
      purpose: 'batch',
    });
    expect(api.bodies()).toEqual([expect.stringContaining('figures')]);
  });

  it.each([
    ['URL', (url) => [new URL(url), { method: 'POST' }]],
    ['Request', (url) => [new Request(url, { method: 'POST' })]],
  ])("neither keys nor repeats a POST to another origin's %s", async (_, argsFor) => {
    const [api, foreign] = [await server(200), await server(503)];
    const beforeAttempt = ({ headers }) => headers.set('x-signature', 'secret');
    const { http } = await named(api.url, { ...options, retryUnsafeMethods: true, beforeAttempt });
    await http.fetch(...argsFor(foreign.url));
    expect(foreign.headers('idempotency-key')).toEqual([undefined]);
    expect(JSON.stringify(foreign.requests[0].headers)).not.toContain('secret');
  });
});

describe("a named client's json", () => {
  it('reads the body within the attempt', async () => {
    const cut = ({ response, socket }) => response.writeHead(200).write('{"id', () => socket.end());
    const api = await server(cut, json({ id: 7 }), answer(204, ''));
    const { http } = await named(api.url);
    expect([await http.json('/orders/7'), await http.json('/orders/7')]).toEqual([
      { id: 7 },
      undefined,
    ]);
  });

  it('throws for a bad status, with the body and without the query', async () => {
    const api = await server(json({ code: 'card_declined' }, 402));
    const error = await rejectionOf(
      (await named(api.url)).http.json('/charges?key=secret', { method: 'post' }),
    );
    expect(error).toBeInstanceOf(HttpStatusError);
    expect([error.status, error.body]).toEqual([402, { code: 'card_declined' }]);
    expect(error.message).toBe(`POST ${api.url}/charges was answered with status 402`);
  });

  it('says what came in place of JSON', async () => {
    const api = await server(answer(200, '<html>', { 'content-type': 'text/html' }));
    await expect((await named(api.url)).http.json('/')).rejects.toThrow(
      'but not with JSON (text/html)',
    );
  });
});

it("takes a builder function as a named client's pipeline", async () => {
  const api = await server(503, 200);
  const { app, http } = await named(api.url, {
    pipeline: (it) => it.addTimeout('1m').addRetry(retry),
  });
  expect([kindsOf(app, 'api'), (await http.fetch('/')).status]).toEqual([
    ['timeout', 'retry'],
    200,
  ]);
});

it('logs the method and origin of a request, and neither its query nor its token', async () => {
  const api = await server(reset, 200);
  const auth = { token: () => 'secret', refresh: () => 'secret' };
  // Its errors quote the whole URL.
  await (await named(api.url, { fetch: nodeFetch, auth })).http.fetch('/orders?key=secret');
  const [{ message }] = ourLogs().filter(({ message }) => message.startsWith('OnRetry'));
  expect(message).toContain(`method=GET origin=${api.url} `);
  expect(message).toContain('/orders?…');
  expect(message).not.toContain('secret');
});

describe("the manual's recipes retry in one layer", () => {
  const quick = { retry: { delay: 0 } };

  describe.each([
    ['a 503', 503],
    ['a reset', reset],
  ])('after %s', (_, failure) => {
    it('for Stripe, under one key', async () => {
      const api = await server(failure);
      const send = resilientFetch(standardHttp(quick), { idempotencyKey: true, bufferBody: true });
      const stripe = new Stripe('sk_test_none', {
        maxNetworkRetries: 0,
        httpClient: Stripe.createFetchHttpClient(send),
        ...{ host: '127.0.0.1', port: new URL(api.url).port, protocol: 'http' },
      });
      await rejectionOf(stripe.paymentIntents.create({ amount: 100, currency: 'eur' }));
      const [key] = api.headers('idempotency-key');
      expect(api.headers('idempotency-key')).toEqual(Array(4).fill(key ?? 'a key'));
    });

    it('for OpenAI', async () => {
      const api = await server(failure);
      const fetch = resilientFetch(standardHttp(quick), { retryUnsafeMethods: true });
      const openai = new OpenAI({ apiKey: 'none', baseURL: api.url, maxRetries: 0, fetch });
      await rejectionOf(openai.chat.completions.create({ model: 'any', messages: [] }));
      expect(api.count()).toBe(4);
    });

    it('for the AWS SDK', async () => {
      const api = await server(failure);
      const credentials = { accessKeyId: 'none', secretAccessKey: 'none' };
      const s3 = new S3Client({
        maxAttempts: 1,
        endpoint: api.url,
        region: 'eu-west-1',
        credentials,
        forcePathStyle: true,
      });
      const command = new PutObjectCommand({ Bucket: 'reports', Key: 'a', Body: 'figures' });
      await rejectionOf(
        createPipeline(standardHttp(quick)).execute(({ signal }) =>
          s3.send(command, { abortSignal: signal }),
        ),
      );
      expect(api.count()).toBe(4);
    });
  });
});
