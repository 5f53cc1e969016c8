import { jest } from '@jest/globals';
import { HttpModule, HttpService } from '@nestjs/axios';
import axios from 'axios';
import { applyResilience, standardHttp } from 'nestjs-resilience-pipelines/http';
import { firstValueFrom } from 'rxjs';
import { answer, reset, server, silence, slowBody } from '../support/http.js';
import {
  isOldestAxios,
  newAxios,
  onFakeClock,
  rejectionOf,
  retry,
  textOf,
  tripAtOnce,
} from '../support/http-clients.js';
import { compileModule } from '../support/nest.js';
import { until } from '../support/until.js';

const json = (status, value) =>
  answer(status, JSON.stringify(value), { 'content-type': 'application/json' });

it('follows the redirect of a POST where the fetch adapter has no Request class', async () => {
  const target = await server(json(200, { paid: true }));
  const api = await server(answer(307, '', { location: target.url }));
  const config = { adapter: 'fetch', env: { fetch, Request: null, Response: null } };
  const instance = applyResilience(newAxios(config), standardHttp({ retry }));

  expect((await instance.post(api.url, { cents: 5 })).data).toEqual({ paid: true });
  expect(target.headers('content-length')).toEqual(['11']);
});

describe.each(['http', 'fetch'])('applyResilience over the %s adapter', (adapter) => {
  const create = (config = {}, pipeline = standardHttp({ retry }), options?) =>
    applyResilience(newAxios({ adapter, ...config }), pipeline, options);

  it("rejects with axios's own error for the last status", async () => {
    const api = await server(500, 500, json(503, { reason: 'busy' }));
    const error = await rejectionOf(create().get(api.url));
    expect(error).toBeInstanceOf(axios.AxiosError);
    expect(error).toMatchObject({
      code: 'ERR_BAD_RESPONSE',
      message: 'Request failed with status code 503',
      config: { url: api.url },
      response: { status: 503, data: { reason: 'busy' } },
    });
  });

  it("rejects with axios's own error for the last reset", async () => {
    const api = await server(reset);
    expect(await rejectionOf(create().get(api.url))).toBeInstanceOf(axios.AxiosError);
    expect(api.count()).toBe(3);
  });

  it('runs interceptors and transforms once per request', async () => {
    const api = await server(503, 503, json(200, { data: { data: 1 } }));
    const transformRequest = jest.fn((data) => JSON.stringify(data));
    const transformResponse = jest.fn((data) => JSON.parse(data));
    const before = jest.fn((config) => config);
    const unwrap = jest.fn((response) => response.data.data);
    const instance = create({ transformRequest, transformResponse });
    instance.interceptors.request.use(before);
    instance.interceptors.response.use(unwrap);
    expect(await instance.put(api.url, { a: 1 })).toEqual({ data: 1 });
    expect(api.bodies()).toEqual(Array(3).fill('{"a":1}'));
    for (const step of [before, transformRequest, transformResponse, unwrap])
      expect(step).toHaveBeenCalledTimes(1);
  });

  it.each([() => true, null])(
    'judges a response that validateStatus accepts by its status',
    async (validateStatus) => {
      const api = await server(json(503, { a: 1 }));
      const circuitBreaker = { ...tripAtOnce, consecutiveFailures: 3 };
      const { pipeline } = onFakeClock({ retry, circuitBreaker });
      expect(await create({ validateStatus }, pipeline).get(api.url)).toMatchObject({
        status: 503,
        data: { a: 1 },
      });
      expect([api.count(), pipeline.circuitState]).toEqual([3, 'open']);
    },
  );

  it('does not retry a success that validateStatus refuses', async () => {
    const api = await server(202);
    const error = await rejectionOf(
      create({ validateStatus: (status) => status === 200 }).get(api.url),
    );
    expect([error.response.status, api.count()]).toEqual([202, 1]);
  });

  it('refreshes on a 401 that validateStatus accepts, with baseURL as its own origin', async () => {
    const [api, foreign] = [await server(401, 200), await server(200)];
    const auth = { token: () => 'old', refresh: () => 'new' };
    const instance = create(
      { baseURL: `${api.url}/v1`, validateStatus: null },
      { retry },
      { auth },
    );
    await instance.get('/a');
    await instance.get(foreign.url);
    await instance.get('/a', { baseURL: foreign.url });
    expect(api.headers('authorization')).toEqual(['Bearer old', 'Bearer new']);
    expect(foreign.headers('authorization')).toEqual([undefined, undefined]);
  });

  it('keeps the path of baseURL and the params, once, on every endpoint', async () => {
    const all = [await server(503), await server(200)];
    const endpoints = all.map(({ url }) => url);
    const config = { baseURL: `${endpoints[0]}/v1`, allowAbsoluteUrls: false, params: { a: 1 } };
    await create(config, { retry }, { endpoints }).get('/b?c=2');
    expect(all.map(({ requests }) => requests[0].url)).toEqual(Array(2).fill('/v1/b?c=2&a=1'));
  });

  it('replaces the pipeline when applied again', async () => {
    const api = await server(503);
    const instance = create();
    expect(applyResilience(instance, { retry: { ...retry, maxRetryAttempts: 1 } })).toBe(instance);
    await rejectionOf(instance.get(api.url));
    expect(api.count()).toBe(2);
  });

  it("sends an error's config again as a new request, without nesting", async () => {
    const api = await server(503);
    const instance = create();
    const { config } = await rejectionOf(instance.get(api.url));
    await rejectionOf(instance.request(config));
    expect(api.count()).toBe(6);
  });

  it('protects a request that names its own adapter', async () => {
    const api = await server(503, 200);
    expect((await create().get(api.url, { adapter })).status).toBe(200);
  });

  it("retries axios's own timeout", async () => {
    const api = await server(silence);
    const { pipeline } = onFakeClock({
      retry,
      circuitBreaker: { ...tripAtOnce, consecutiveFailures: 3 },
    });
    const error = await rejectionOf(create({ timeout: 20 }, pipeline).get(api.url));
    expect([error.message, pipeline.circuitState]).toEqual([
      expect.stringMatching(/timeout/),
      'open',
    ]);
  });

  it("closes the connection of a POST at axios's own timeout", async () => {
    const api = await server(silence);
    const error = await rejectionOf(create({ timeout: 500 }).post(api.url, 'charge'));
    expect(error.message).toMatch(/timeout/);
    await until(() => api.requests.every(({ socket }) => socket.destroyed));
    expect(api.count()).toBeLessThanOrEqual(1);
  });

  it('retries a GET whose body is cut short', async () => {
    const cut = ({ response, socket }) =>
      response.writeHead(200).write('first,', () => socket.destroy());
    const api = await server(cut, 200);
    expect((await create().get(api.url)).data).toBe('status 200');
  });

  // The oldest fetch adapter has no such limit.
  if (!isOldestAxios || adapter === 'http') {
    it('does not retry a response over maxContentLength', async () => {
      const api = await server(200);
      await rejectionOf(create({ maxContentLength: 2 }).get(api.url));
      expect(api.count()).toBe(1);
    });
  }

  it('stops at a cancel token', async () => {
    const api = await server(silence);
    const { token, cancel } = axios.CancelToken.source();
    const error = rejectionOf(create().get(api.url, { cancelToken: token }));
    await api.received(1);
    cancel();
    expect(axios.isCancel(await error)).toBe(true);
    await api.closed(0);
    expect(api.count()).toBe(1);
  });

  it('frees the socket of a streamed response that validateStatus accepts and a retry discards', async () => {
    const api = await server(slowBody(503), 200);
    const { data } = await create({ validateStatus: null, responseType: 'stream' }).get(api.url);
    expect(await textOf(data)).toBe('status 200');
    await api.closed(0);
  });

  it('passes an injected status through validateStatus', async () => {
    const api = await server(200);
    const instance = create({}, { chaos: { injectionRate: 1, fault: { status: 503 } } });
    const error = await rejectionOf(instance.get(api.url));
    expect([axios.isAxiosError(error), error.response.status]).toEqual([true, 503]);
    expect((await instance.get(api.url, { validateStatus: null })).status).toBe(503);
  });
});

it('retries a POST whose host name could not be resolved', async () => {
  const failure = Object.assign(new Error('failed'), { code: 'EAI_AGAIN', syscall: 'getaddrinfo' });
  const lookup = jest.fn((_host, _options, callback) => process.nextTick(callback, failure));
  const instance = applyResilience(newAxios({ lookup }), { retry });
  expect((await rejectionOf(instance.post('http://localhost/', 'charge'))).code).toBe('EAI_AGAIN');
  expect(lookup).toHaveBeenCalledTimes(3);
});

describe('an injected HttpService', () => {
  async function inject(baseURL) {
    const module = await compileModule({
      imports: [HttpModule.register({ baseURL, proxy: false })],
    });
    const http = module.get(HttpService);
    applyResilience(http.axiosRef, standardHttp({ retry }));
    return http;
  }

  it('retries within one subscription', async () => {
    const api = await server(503, json(200, { a: 1 }));
    expect((await firstValueFrom((await inject(api.url)).get('/a'))).data).toEqual({ a: 1 });
  });

  it('closes the connection when unsubscribed', async () => {
    const api = await server(silence);
    const subscription = (await inject(api.url)).get('/a').subscribe();
    await api.received(1);
    subscription.unsubscribe();
    await api.closed(0);
    expect(api.count()).toBe(1);
  });
});
