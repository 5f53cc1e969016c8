// Apart from the other mocks, since nock and msw patch the same globals.
import { standardHttp } from 'nestjs-resilience-pipelines/http';
import nock from 'nock';
import { server } from '../support/http.js';
import { clients, retry } from '../support/http-clients.js';

afterAll(() => nock.restore());

it.each(clients)("retries nock's error with %s", async (_, client) => {
  const { url } = await server(500);
  nock(url).get('/').replyWithError(new Error('something awful')).get('/').reply(200, 'up');
  expect(await client(standardHttp({ retry }))(url)).toEqual({ status: 200, body: 'up' });
});
