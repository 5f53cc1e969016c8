import { createRequire } from 'node:module';
import axios from 'axios';
import { jest } from '@jest/globals';
import { http, HttpResponse } from 'msw';
import { setupServer } from 'msw/node';
import { applyResilience, standardHttp } from 'nestjs-resilience-pipelines/http';
import { server } from '../support/http.js';
import { clients, newAxios, retry } from '../support/http-clients.js';

const require = createRequire(import.meta.url);
const definition = standardHttp({ retry });

it.each(clients)("retries msw's network error with %s", async (_, client) => {
  const { url } = await server(500);
  let calls = 0;
  const mock = setupServer(
    http.get(url, () => (++calls < 2 ? HttpResponse.error() : new HttpResponse('up'))),
  );
  mock.listen({ onUnhandledRequest: 'error' });
  try {
    expect(await client(definition)(url)).toEqual({ status: 200, body: 'up' });
  } finally {
    mock.close();
  }
});

describe.each(['before', 'after'])('axios-mock-adapter, put on %s us', (when) => {
  it.each(['networkErrorOnce', 'timeoutOnce'])('has %s retried', async (failure) => {
    const instance = newAxios();
    if (when === 'after') applyResilience(instance, definition);
    const mock = new (require('axios-mock-adapter'))(instance);
    if (when === 'before') applyResilience(instance, definition);
    mock.onGet('/users')[failure]().onGet('/users').reply(200, 'up');
    expect((await instance.get('/users')).data).toBe('up');
  });
});

// Last, since it changes the global axios.
it('warns when the global axios is given endpoints, and leaves new instances alone', async () => {
  const [ours, theirs] = [await server(200), await server(200)];
  const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  applyResilience(axios, definition, { endpoints: [ours.url] });
  expect(warn).toHaveBeenCalledWith(expect.stringContaining('HttpModule.register({})'));
  await newAxios().get(theirs.url);
  expect([ours.count(), theirs.count()]).toEqual([0, 1]);
});
