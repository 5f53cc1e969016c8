import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:http';
import os from 'node:os';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import { Injectable, Module, Scope } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import * as fc from 'fast-check';
import { PipelineProvider, ResilienceControl, ResilienceModule } from 'nestjs-resilience-pipelines';
import {
  getHttpClientToken,
  HttpClient,
  InjectHttpClient,
  ResilienceHttpModule,
} from 'nestjs-resilience-pipelines/http';
import { ResilienceTestingModule } from 'nestjs-resilience-pipelines/testing';
import {
  closeAfterTest,
  compileModule,
  kindsOf,
  mistakes,
  start,
  strategiesOf,
  testingModule,
  twice,
} from '../support/nest.js';

async function upstream() {
  const seen: any[] = [];
  const self = { url: '', seen, answer: (_request): any[] => [200] };
  const server = createServer(async (request, response) => {
    const { method, url, headers } = request;
    seen.push({ method, url, headers, body: await text(request) });
    const [status, sent] = self.answer(request);
    response.writeHead(status, sent).end('answer');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  self.url = `http://127.0.0.1:${(server.address() as any).port}`;
  closeAfterTest({ close: async () => void server.close().closeAllConnections() });
  return self;
}

let api: Awaited<ReturnType<typeof upstream>>;
let other: typeof api;

beforeEach(async () => {
  [api, other] = [await upstream(), await upstream()];
});

const register = (options = {}) =>
  ResilienceHttpModule.register({ name: 'api', baseUrl: api.url, ...options });
const clientOf = (app, name = 'api'): HttpClient => app.get(getHttpClientToken(name));
const startWith = (options, root = {}) => start(root, [], [register(options)]);
const client = async (options, root?) => clientOf(await startWith(options, root));
const optionsOf = (app, kind) => strategiesOf(app, 'api').find((it) => it.kind === kind).options;

describe('a named client', () => {
  it('is injected by name, and kept apart from another', async () => {
    @Injectable()
    class Service {
      @InjectHttpClient('other') second!: HttpClient;
      constructor(@InjectHttpClient('api') readonly first: HttpClient) {}
    }
    const imports = [register(), register({ name: 'other', baseUrl: new URL(other.url) })];
    const { first, second } = (await start({}, [Service], imports)).get(Service);

    expect(first).toBeInstanceOf(HttpClient);
    expect(await (await first.fetch('/a')).text()).toBe('answer');
    await second.fetch('/b');
    expect([api.seen, other.seen]).toMatchObject([[{ url: '/a' }], [{ url: '/b' }]]);
  });

  it('takes its options from other providers', async () => {
    @Module({ providers: [{ provide: 'URL', useValue: api.url }], exports: ['URL'] })
    class Settings {}
    const module = ResilienceHttpModule.registerAsync({
      name: 'api',
      imports: [Settings],
      inject: ['URL'],
      useFactory: async (baseUrl: string) => ({ baseUrl, pipeline: { retry: twice } }),
    });
    api.answer = () => [503];

    const http = clientOf(await start({}, [], [module]));

    expect((await http.fetch('/')).status).toBe(503);
    expect(api.seen).toHaveLength(3);
  });

  it('reaches other modules through one that exports it', async () => {
    @Module({ imports: [register(), register({ name: 'b' })], exports: [ResilienceHttpModule] })
    class Clients {}
    const inject = [getHttpClientToken('api'), getHttpClientToken('b')];
    const app = await start(
      {},
      [{ provide: 'BOTH', inject, useFactory: (...both) => both }],
      [Clients],
    );

    expect(app.get('BOTH')).toEqual([expect.any(HttpClient), expect.any(HttpClient)]);
  });

  it('can be loaded lazily, also after a mistaken attempt', async () => {
    const loader = (await start({})).get(LazyModuleLoader);
    const load = (options) => loader.load(() => register(options));

    expect(await mistakes(load({ pipeline: 'missing' }))).toContain("unknown pipeline 'missing'");
    expect((await clientOf(await load({})).fetch('/')).status).toBe(200);
  });

  it('shares nothing between two applications made from one module', async () => {
    const imports = [register({ pipeline: { circuitBreaker: true } })];
    const [one, two] = [await start({}, [], imports), await start({}, [], imports)];
    await one.get(ResilienceControl).isolate('api');

    await expect(clientOf(one).fetch('/')).rejects.toMatchObject({ code: 'CIRCUIT_ISOLATED' });
    expect((await clientOf(two).fetch('/')).status).toBe(200);
  });
});

describe("a client's pipeline", () => {
  it("is the standard one by default, listed under the client's name", async () => {
    const app = await startWith({});

    expect(app.get(PipelineProvider).list()).toEqual(['api']);
    expect(kindsOf(app, 'api')).toEqual(expect.arrayContaining(['retry', 'circuitBreaker']));
  });

  it('is tuned by a file, by variables and while it runs', async () => {
    const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'named-client-'));
    const configFile = path.join(folder, 'resilience.yaml');
    fs.writeFileSync(configFile, 'pipelines: { api: { retry: { delay: 1ms } } }');
    const env = { RESILIENCE__API__RETRY__MAX_RETRY_ATTEMPTS: '1' };
    const app = await startWith({}, { configFile, env });
    closeAfterTest({ close: () => fs.promises.rm(folder, { recursive: true }) });
    api.answer = () => [503];

    await clientOf(app).fetch('/');
    expect(optionsOf(app, 'retry').delay).toBe(1);
    expect(api.seen).toHaveLength(2);

    await app.get(ResilienceControl).update('api', { retry: { maxRetryAttempts: 4 } });
    await clientOf(app).fetch('/');
    expect(api.seen).toHaveLength(7);
  });

  it('may be named, from a feature that arrives later', async () => {
    const feature = ResilienceModule.forFeatureAsync({
      useFactory: () =>
        new Promise((resolve) =>
          setTimeout(resolve, 10, { pipelines: { shared: { retry: twice } } }),
        ),
    });
    const app = await start({}, [], [register({ pipeline: 'shared' }), feature]);
    api.answer = () => [503];

    await clientOf(app).fetch('/');

    expect(api.seen).toHaveLength(3);
    expect(app.get(PipelineProvider).list()).toEqual(['shared']);
  });

  it('may be chosen for each request', async () => {
    const http = await client(
      { pipeline: ({ url }) => url.pathname.slice(1) || undefined },
      { pipelines: { eager: { retry: twice }, plain: {} } },
    );
    api.answer = () => [503];

    await http.fetch('eager');
    await http.fetch('plain');

    expect(api.seen.map(({ url }) => url)).toEqual(['/eager', '/eager', '/eager', '/plain']);
    await expect(http.fetch('eagre')).rejects.toThrow("unknown pipeline 'eagre'");
    await expect(http.fetch('')).rejects.toThrow("api.pipeline: must return a pipeline's name");
  });

  it('repeats a POST only with a key', async () => {
    api.answer = () => [503];
    const post = { method: 'POST', body: 'order' };

    await (await client({ pipeline: { retry: twice } })).fetch('/', post);
    expect(api.seen).toHaveLength(1);

    await (await client({ pipeline: { retry: twice }, idempotencyKey: true })).fetch('/', post);
    expect(api.seen.map(({ body }) => body)).toEqual(Array(4).fill('order'));
  });
});

describe('start-up', () => {
  it.each([
    [{ pipeline: 'paymnts' }, /api\.pipeline: unknown pipeline 'paymnts'.*payments/],
    [{ pipeline: 7 }, /api\.pipeline: expected a pipeline's name/],
    [{ pipeline: { retry: { maxRetry: 1 } } }, /pipelines\.api\.retry\.maxRetry: unknown option/],
    [{ baseUrl: undefined }, /api\.baseUrl: is required/],
    [{ baseUrl: 'localhost:3000' }, /api\.baseUrl: is not an http or https URL/],
    [{ baseUrl: '/v1' }, /api\.baseUrl: is not an http or https URL/],
    [{ baseUrl: 'http://me:secret@127.0.0.1' }, /api\.baseUrl: has a user name or password/],
    [{ baseUrl: 'http://127.0.0.1?key=secret' }, /api\.baseUrl: has a query/],
    [{ baseURL: 'x' }, /api\.baseURL: unknown option; did you mean baseUrl/],
    [{ headers: { 'x-key': 'secret\nx: y' } }, /api\.headers\.x-key: is not a valid header/],
    [{ headers: { 'x-key': undefined } }, /api\.headers\.x-key: is required/],
    [{ headers: { 'Idempotency-Key': 'a' } }, /api\.headers\.Idempotency-Key: would be the same/],
    [{ idempotencyKey: 'yes' }, /api\.idempotencyKey: expected a boolean/],
    [{ auth: {} }, /api\.auth\.refresh: expected a function/],
    [{ name: 'payments' }, /pipelines\.payments: is defined twice/],
  ])('stops for %j', async (options, expected) => {
    const message = await mistakes(startWith(options, { pipelines: { payments: {} } }));

    expect(message).toMatch(expected);
    expect(message).not.toContain('secret');
  });

  it.each([undefined, 'shared'])(
    'stops for one name used twice, with pipeline %p',
    async (pipeline) => {
      const imports = [register({ pipeline }), register({ pipeline })];

      expect(await mistakes(start({ pipelines: { shared: {} } }, [], imports))).toContain(
        'httpClients.api: is registered twice',
      );
    },
  );

  it('stops without a name, a factory or the root module', async () => {
    expect(() => register({ name: undefined })).toThrow('register.name: is required');
    expect(() => ResilienceHttpModule.registerAsync({ name: 'api' } as any)).toThrow(
      'registerAsync.useFactory: is required',
    );
    expect(await mistakes(compileModule({ imports: [register()] }))).toContain('forRoot()');
  });

  it('stops for a factory that depends on the request', async () => {
    const provider = { provide: 'URL', scope: Scope.REQUEST, useFactory: () => api.url };
    @Module({ providers: [provider], exports: ['URL'] })
    class PerRequest {}
    const module = ResilienceHttpModule.registerAsync({
      name: 'api',
      imports: [PerRequest],
      inject: ['URL'],
      useFactory: (baseUrl: string) => ({ baseUrl }),
    });
    const app = await testingModule({ imports: [ResilienceModule.forRoot(), module] }).compile();

    expect(await mistakes(app.init())).toContain('request-scoped');
  });
});

describe('paths', () => {
  it.each([
    ['/v1', 'users', '/v1/users'],
    ['/v1', '/users?page=2', '/v1/users?page=2'],
    ['/v1/', '/users/', '/v1/users/'],
    ['/v1', '', '/v1'],
    ['/v1', '?page=2', '/v1?page=2'],
    ['/v1', 'users:search', '/v1/users:search'],
    ['', '/users', '/users'],
  ])('join %p and %p as %p', async (base, given, url) => {
    await (await client({ baseUrl: api.url + base })).fetch(given);

    expect(api.seen).toMatchObject([{ url }]);
  });

  it.each([
    '//HOST',
    '\\\\HOST',
    '/\\HOST',
    'http://HOST',
    'http:\\\\HOST',
    '../admin',
    'a/%2e%2e/../v10',
  ])('refuse %p, and send nothing', async (given) => {
    const http = await client({ baseUrl: `${api.url}/v1` });

    await expect(http.fetch(given.replace('HOST', new URL(other.url).host))).rejects.toThrow(
      /leads out of|is not an origin of/,
    );
    expect([...api.seen, ...other.seen]).toEqual([]);
  });

  it('stay below the base URL or are refused, whatever the text', async () => {
    const sent: string[] = [];
    const fetch = async (input) => (sent.push(String(input.url ?? input)), new Response());
    const http = await client({ baseUrl: `${api.url}/v1/`, pipeline: {}, fetch });
    const piece = fc.constantFrom(
      ...'/\\\t\n @?#.:',
      '..',
      '%2e',
      'http:',
      new URL(other.url).host,
    );

    for (const pieces of await fc.sample(fc.array(piece, { maxLength: 6 }), {
      seed: 1,
      numRuns: 1000,
    })) {
      await http.fetch(pieces.join('')).catch((error) => expect(error.name).toBe('TypeError'));
    }

    expect(sent.length).toBeGreaterThan(500);
    expect(sent.filter((url) => !url.startsWith(`${api.url}/v1/`))).toEqual([]);
  });

  it('may be a whole URL of its own origin, but not undefined', async () => {
    const http = await client({ baseUrl: `${api.url}/v1` });

    await http.fetch(`${api.url}/next`);

    await expect(http.fetch(undefined as any)).rejects.toThrow('a path or a URL, found undefined');
    expect(api.seen).toMatchObject([{ url: '/next' }]);
  });
});

describe('default headers and the token', () => {
  const secrets = {
    headers: { 'x-key': 'key', 'content-type': 'application/json' },
    auth: { token: () => 'old', refresh: () => 'new' },
  };
  const credentials = ({ headers }) => [headers['x-key'], headers.authorization];

  it("are sent, under the request's own headers", async () => {
    api.answer = ({ headers }) => [headers.authorization === 'Bearer new' ? 200 : 401];
    const http = await client(secrets);

    await http.fetch('/', { method: 'POST', body: '{}', headers: { 'X-Key': 'mine' } });

    expect(api.seen.map(credentials)).toEqual([
      ['mine', 'Bearer old'],
      ['mine', 'Bearer new'],
    ]);
    expect(api.seen[1].headers['content-type']).toBe('application/json');
  });

  it('do not go to another origin', async () => {
    await (await client({ ...secrets, endpoints: [api.url] })).fetch(new URL(other.url));

    expect(other.seen.map(credentials)).toEqual([[undefined, undefined]]);
  });

  it('may come from an instance of a class, and go to the origins that it lists', async () => {
    class Session {
      #token = 'private';
      origins = [other.url];
      token() {
        return this.#token;
      }
      refresh() {
        return this.#token;
      }
    }

    await (await client({ ...secrets, auth: new Session() })).fetch(`${other.url}/`);

    expect(other.seen.map(credentials)).toEqual([['key', 'Bearer private']]);
  });

  it('are dropped when a GET is redirected to another origin', async () => {
    api.answer = () => [302, { location: other.url }];

    await (await client(secrets)).fetch('/');

    expect(other.seen.map(credentials)).toEqual([[undefined, undefined]]);
  });

  it('go to an endpoint that stands in for the base URL', async () => {
    api.answer = () => [503];
    const endpoints = [api.url, other.url];
    const options = { ...secrets, baseUrl: `${api.url}/v1`, endpoints, pipeline: { retry: twice } };

    await (await client(options)).fetch('/users');

    expect(other.seen.map(credentials)).toEqual([['key', 'Bearer old']]);
    expect(other.seen[0].url).toBe('/v1/users');
  });

  it.each([
    [302, { method: 'GET', body: '' }],
    [307, { method: 'POST', body: '{}' }],
  ])('follow a %d within the origin, and are dropped when it leaves', async (status, arrives) => {
    api.answer = ({ url }) => [status, { location: url === '/' ? '/moved' : `${other.url}/file` }];

    const response = await (await client(secrets)).fetch('/', { method: 'POST', body: '{}' });

    expect(response).toMatchObject({ status: 200, redirected: true, url: `${other.url}/file` });
    expect(api.seen.map(credentials)).toEqual(Array(2).fill(['key', 'Bearer old']));
    expect(other.seen.map(credentials)).toEqual([[undefined, undefined]]);
    expect(other.seen).toMatchObject([arrives]);
  });

  it('leave a redirect to a caller who asks, and end a loop of them', async () => {
    api.answer = () => [302, { location: '/' }];
    const http = await client(secrets);

    expect((await http.fetch('/', { redirect: 'manual' })).status).toBe(302);
    await expect(http.fetch('/')).rejects.toMatchObject({ name: 'TypeError' });
    expect(api.seen).toHaveLength(22);
  });
});

describe('under ResilienceTestingModule', () => {
  it.each([
    ['skips the waits of the standard pipeline', {}, {}, 4],
    ["takes the test's definition", {}, { pipelines: { api: { retry: twice } } }, 3],
    ['needs no definition for a name', { pipeline: 'elsewhere' }, {}, 1],
    ['can be bypassed', {}, { bypass: true }, 1],
  ])('a client %s', async (_, options, testing, calls) => {
    api.answer = () => [503];
    const imports = [ResilienceTestingModule.forRoot(testing), register(options)];

    expect((await clientOf(await compileModule({ imports })).fetch('/')).status).toBe(503);
    expect(api.seen).toHaveLength(calls);
  });

  it('a client can be overridden, and its pipeline stays', async () => {
    const double = { fetch: async () => new Response('double') };
    const app = await testingModule({ imports: [ResilienceTestingModule, register()] })
      .overrideProvider(getHttpClientToken('api'))
      .useValue(double)
      .compile();
    await closeAfterTest(app).init();

    expect(clientOf(app)).toBe(double);
    expect(app.get(PipelineProvider).list()).toEqual(['api']);
  });
});
