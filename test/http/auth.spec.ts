import { jest } from '@jest/globals';
import { ResilienceConfigError } from 'nestjs-resilience-pipelines/core';
import { standardHttp } from 'nestjs-resilience-pipelines/http';
import { answer, redirect, server, silence } from '../support/http.js';
import { clients, onFakeClock, rejectionOf, retry, tripAtOnce } from '../support/http-clients.js';
import { until } from '../support/until.js';

const wantsNew = (request) =>
  answer(request.headers.authorization === 'Bearer new' ? 200 : 401)(request);
const times = (count, make) => Array.from({ length: count }, make);

describe.each(clients)('auth with %s', (_, client) => {
  function setUp(api, overrides = {}, definition = standardHttp({ retry })) {
    const refresh = jest.fn(async () => 'new');
    const auth = { token: () => 'old', refresh, origins: [api.url], ...overrides };
    const { pipeline, clock } = onFakeClock(definition);
    return { send: client(pipeline, { auth }), refresh: auth.refresh, pipeline, clock };
  }

  it('refreshes on a 401 and resends with the new header, a POST too', async () => {
    const api = await server(wantsNew);
    const { send, refresh } = setUp(api, {}, { timeout: '1s' });
    expect((await send(api.url, { method: 'POST', body: 'charge' })).status).toBe(200);
    expect(api.headers('authorization')).toEqual(['Bearer old', 'Bearer new']);
    expect(api.bodies()).toEqual(['charge', 'charge']);
    expect(refresh).toHaveBeenCalledTimes(1);
  });

  it('remembers the token when only refresh is given', async () => {
    const api = await server(wantsNew);
    const { send, refresh } = setUp(api, { token: undefined });
    expect([(await send(api.url)).status, (await send(api.url)).status]).toEqual([200, 200]);
    expect(refresh).toHaveBeenCalledTimes(1);
  });

  it('does not bring a refreshed token back after a sign-out', async () => {
    const api = await server(401, 200);
    let token;
    const { send } = setUp(api, { token: () => token, refresh: () => (token = 'new') });
    await send(api.url);
    token = undefined;
    await send(api.url);
    expect(api.headers('authorization')).toEqual([undefined, 'Bearer new', undefined]);
  });

  it('resends only once, and hands over the second 401', async () => {
    const api = await server(401);
    const { send, refresh } = setUp(api);
    expect(await send(api.url)).toEqual({ status: 401, body: 'status 401' });
    expect([api.count(), refresh.mock.calls.length]).toEqual([2, 1]);
  });

  it('resends once for the whole call, not for each retry', async () => {
    const api = await server(401, 503, 401, 200);
    const { send, refresh } = setUp(api);
    expect((await send(api.url)).status).toBe(401);
    expect(api.headers('authorization')).toEqual(['Bearer old', 'Bearer new', 'Bearer new']);
    expect(refresh).toHaveBeenCalledTimes(1);
  });

  it('does not refresh on a 403', async () => {
    const api = await server(403);
    const { send, refresh } = setUp(api);
    expect((await send(api.url)).status).toBe(403);
    expect(refresh).not.toHaveBeenCalled();
  });

  it('refreshes once for a hundred concurrent 401s', async () => {
    const api = await server(wantsNew);
    const refresh = jest.fn(() => api.received(100).then(() => 'new'));
    const { send } = setUp(api, { refresh });
    const answers = await Promise.all(times(100, () => send(api.url)));
    expect(answers.map(({ status }) => status)).toEqual(times(100, () => 200));
    expect([api.count(), refresh.mock.calls.length]).toEqual([200, 1]);
  });

  it.each(['keeps', 'does not keep'])(
    'does not refresh for a late 401, when the application %s the new token',
    async (keeps) => {
      const api = await server(silence, wantsNew);
      let token = 'old';
      const refresh = jest.fn(() => (keeps === 'keeps' ? (token = 'new') : 'new'));
      const { send } = setUp(api, { token: () => token, refresh });
      const late = send(api.url);
      await api.received(1);
      await send(api.url);
      answer(401)(api.requests[0]);
      expect((await late).status).toBe(200);
      expect(refresh).toHaveBeenCalledTimes(1);
    },
  );

  it('refreshes again when the new token expires in its turn', async () => {
    const api = await server(401, 200, 401, 200);
    let issued = 0;
    const { send } = setUp(api, { refresh: () => `token-${++issued}` });
    await send(api.url);
    await send(api.url);
    expect([api.headers('authorization').at(-1), issued]).toEqual(['Bearer token-2', 2]);
  });

  it('gives a failed refresh to all who wait for it, and tries again next time', async () => {
    const api = await server(wantsNew);
    const failure = Object.assign(new Error('no identity provider'), { code: 'ECONNRESET' });
    const refresh = jest.fn(async () => 'new');
    refresh.mockImplementationOnce(async () => {
      await api.received(5);
      // A whole round trip later, the five 401s have arrived too.
      await (await fetch(api.url)).text();
      throw failure;
    });
    const { send, pipeline } = setUp(
      api,
      { refresh },
      standardHttp({ retry, circuitBreaker: tripAtOnce }),
    );
    const errors = await Promise.all(times(5, () => rejectionOf(send(api.url))));
    for (const error of errors) expect(error).toBe(failure);
    expect([refresh.mock.calls.length, pipeline.circuitState]).toEqual([1, 'closed']);
    expect((await send(api.url)).status).toBe(200);
  });

  it('lets one waiter leave without ending the refresh for the others', async () => {
    const api = await server(wantsNew);
    let finish;
    const { send } = setUp(api, { refresh: () => new Promise((resolve) => (finish ??= resolve)) });
    const caller = new AbortController();
    const leaving = rejectionOf(send(api.url, { signal: caller.signal }));
    await until(() => finish);
    const staying = send(api.url);
    caller.abort();
    expect((await leaving).name).toMatch(/AbortError|CanceledError/);
    finish('new');
    expect((await staying).status).toBe(200);
  });

  it('is not stuck for ever behind a refresh that hangs', async () => {
    const api = await server(wantsNew);
    const refresh = jest.fn(async () => 'new').mockImplementationOnce(() => new Promise(() => {}));
    const { send, clock } = setUp(api, { refresh }, { totalTimeout: '30s' });
    const error = rejectionOf(send(api.url));
    await until(() => refresh.mock.calls.length);
    await clock.advance('30s');
    expect((await error).code).toBe('TIMEOUT');
    expect((await send(api.url)).status).toBe(200);
  });

  it('says so when refresh gives no token', async () => {
    const api = await server(401);
    const error = await rejectionOf(setUp(api, { refresh: () => undefined }).send(api.url));
    expect([error.message, api.count()]).toEqual([expect.stringMatching(/refresh/), 1]);
  });

  it('sends no token to a foreign origin, and ignores its 401', async () => {
    const [api, foreign] = [await server(200), await server(401)];
    const { send, refresh } = setUp(api);
    expect((await send(foreign.url)).status).toBe(401);
    expect(foreign.headers('authorization')).toEqual([undefined]);
    expect(refresh).not.toHaveBeenCalled();
  });

  describe.each([
    ['authorization', {}, 'Bearer old'],
    ['x-api-key', { header: 'X-Api-Key', scheme: '' }, 'old'],
  ])('in the %s header', (header, options, value) => {
    it.each([302, 307])(
      'does not follow a %i to a foreign origin, whose 401 is ignored',
      async (status) => {
        const foreign = await server(401);
        const api = await server(redirect(foreign.url, status));
        const { send, refresh } = setUp(api, options);
        expect((await send(api.url)).status).toBe(401);
        expect([api.headers(header), foreign.headers(header)]).toEqual([[value], [undefined]]);
        expect(refresh).not.toHaveBeenCalled();
      },
    );

    it('follows a redirect within the origin', async () => {
      const api = await server(redirect('/moved'), 200);
      expect((await setUp(api, options).send(api.url)).status).toBe(200);
      expect(api.headers(header)).toEqual([value, value]);
    });
  });

  it('counts endpoints as its own origins', async () => {
    const all = [await server(503), await server(200)];
    const auth = { token: () => 'old', refresh: () => 'new' };
    await client({ retry }, { auth, endpoints: all.map(({ url }) => url) })(all[0].url);
    expect(all.map((api) => api.headers('authorization'))).toEqual([
      ['Bearer old'],
      ['Bearer old'],
    ]);
  });

  it('is refused when no origin is its own', async () => {
    const api = await server(200);
    const error = await rejectionOf(
      (async () => client({ retry }, { auth: { refresh: () => 'new' } })(api.url))(),
    );
    expect(error).toBeInstanceOf(ResilienceConfigError);
    expect(error.message).toMatch(/origins/);
  });
});
