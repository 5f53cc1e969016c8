import { TimeoutRejectedError } from 'nestjs-resilience-pipelines';
import {
  applyResilience,
  getHttpClientToken,
  ResilienceHttpModule,
  resilientFetch,
} from 'nestjs-resilience-pipelines/http';
import { FakeClock } from '../../support/clock.js';
import { clients, newAxios, onFakeClock, rejectionOf, retry } from '../../support/http-clients.js';
import { redirect, server } from '../../support/http.js';
import { mistakes, start } from '../../support/nest.js';
import { until } from '../../support/until.js';

const HEADER = 'x-timeout-ms';
const propagate = true;
const timed = () => onFakeClock({ timeout: 500 }).pipeline;

describe.each(clients)('the time left that %s sends', (_, client) => {
  it('is absent without the option, or without a deadline', async () => {
    const api = await server(200);
    await client(timed())(api.url);
    await client(timed(), { propagate: false })(api.url);
    await client({ retry }, { propagate })(api.url);
    expect(api.headers(HEADER)).toEqual([undefined, undefined, undefined]);
  });

  it('is worked out for each attempt, from the nearest timeout, and rounded down', async () => {
    const { clock, pipeline } = onFakeClock({ totalTimeout: 1000, retry, timeout: 500 });
    const slow = async ({ response }) => {
      await clock.advance(400.25);
      response.writeHead(503).end();
    };
    const api = await server(slow, slow, 200);
    await client(pipeline, { propagate })(api.url);
    expect(api.headers(HEADER)).toEqual(['500', '500', '199']);
  });

  it('leaves out what a callback has taken', async () => {
    const { clock, pipeline } = onFakeClock({ timeout: 500 });
    const api = await server(200);
    await client(pipeline, { propagate, beforeAttempt: () => clock.advance(200) })(api.url);
    expect(api.headers(HEADER)).toEqual(['300']);
  });

  it('is never zero: the call times out unsent', async () => {
    const { clock, pipeline } = onFakeClock({ timeout: 500 });
    const api = await server(200);
    const beforeAttempt = () => clock.advance(499.5);
    const failing = rejectionOf(client(pipeline, { propagate, beforeAttempt })(api.url));
    await until(() => clock.now() === 499.5);

    await clock.advance(2);

    expect(await failing).toBeInstanceOf(TimeoutRejectedError);
    expect(api.connections()).toBe(0);
    expect(clock.pendingTimers).toBe(0);
  });

  it("gives way to the caller's own header only if that is shorter", async () => {
    const api = await server(200);
    const send = client(timed(), { propagate });
    for (const own of ['200', '900', '0', 'soon'])
      await send(api.url, { headers: { 'X-Timeout-Ms': own } });
    expect(api.headers(HEADER)).toEqual(['200', '500', '500', '500']);
  });

  it('goes only to the origins that are listed', async () => {
    const [ours, theirs] = [await server(200), await server(200)];
    const send = client(timed(), { propagate: [`${ours.url}/`] });
    await send(ours.url);
    await send(theirs.url);
    expect([ours.headers(HEADER), theirs.headers(HEADER)]).toEqual([['500'], [undefined]]);
  });

  it('follows a redirect within the origin, and no other', async () => {
    const theirs = await server(200);
    const ours = await server(redirect('/moved'), redirect(theirs.url));
    await client(timed(), { propagate })(ours.url);
    expect([ours.headers(HEADER), theirs.headers(HEADER)]).toEqual([['500', '500'], [undefined]]);
  });

  it('goes to each of the endpoints', async () => {
    const [first, second] = [await server(503), await server(200)];
    const { pipeline } = onFakeClock({ retry, timeout: 500 });
    await client(pipeline, { propagate, endpoints: [first.url, second.url] })(first.url);
    expect([first.headers(HEADER), second.headers(HEADER)]).toEqual([['500'], ['500']]);
  });
});

describe("a client's own origins", () => {
  let ours, theirs;
  const sent = () => [ours.headers(HEADER), theirs.headers(HEADER)];
  beforeEach(async () => {
    [ours, theirs] = [await server(200), await server(200)];
  });

  async function named(options) {
    const client = { name: 'api', baseUrl: ours.url, pipeline: { timeout: 500 }, ...options };
    const app = await start(
      { clock: new FakeClock() },
      [],
      [ResilienceHttpModule.register(client)],
    );
    const api = app.get(getHttpClientToken('api'));
    await api.fetch('/');
    await api.fetch(new URL(theirs.url));
  }

  it("are axios's base URL", async () => {
    const api = applyResilience(newAxios({ baseURL: ours.url }), timed(), { propagate });
    await api.get('/');
    await api.get(theirs.url);
    expect(sent()).toEqual([['500'], [undefined]]);
  });

  it('are those that get its token', async () => {
    const auth = { refresh: () => 'token', origins: [ours.url] };
    const send = resilientFetch(timed(), { propagate, auth });
    await send(ours.url);
    await send(theirs.url);
    expect(sent()).toEqual([['500'], [undefined]]);
  });

  it("are a named client's base URL", async () => {
    await named({ propagate });
    expect(sent()).toEqual([['500'], [undefined]]);
  });

  it('give way to a list, also for a named client', async () => {
    await named({ propagate: [theirs.url] });
    expect(sent()).toEqual([[undefined], ['500']]);
  });

  it.each([
    ['yes', 'propagate: expected true, false or a list of origins'],
    [null, 'propagate: expected true, false or a list of origins'],
    [[], 'propagate: expected a list that is not empty'],
    [['stock'], 'propagate[0]: expected an origin'],
  ])('cannot be %j', async (value: any, message) => {
    expect(() => resilientFetch(timed(), { propagate: value })).toThrow(`options.${message}`);
    expect(await mistakes(named({ propagate: value }))).toContain(`httpClients.api.${message}`);
  });
});
