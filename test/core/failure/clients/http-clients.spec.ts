import { once } from 'node:events';
import http from 'node:http';
import axios from 'axios';
import got from 'got';
import ky from 'ky';
import {
  createPipeline,
  isFailure,
  isTransient,
  runSaga,
  SagaError,
} from 'nestjs-resilience-pipelines/core';
import { standardHttp } from 'nestjs-resilience-pipelines/http';
import nodeFetch from 'node-fetch';
import superagent from 'superagent';
import * as undici from 'undici';
import { answer, closedOrigin, redirect, reset, server, silence } from '../../../support/http.js';
import {
  ANSWER,
  isListedBy,
  thrownBy,
  TRANSIENT,
  treatmentOf,
  UNKNOWN,
  waitAfter,
} from '../../../support/verdicts.js';

const agent = new undici.Agent();
const throwing = agent.compose(undici.interceptors.responseError());
afterAll(() => agent.destroy());

const LONG = 20_000;
const nodeGet = async (url, options = {}) => (await once(http.get(url, options), 'response'))[0];

/** Each sends a GET and reads the body. */
const throwOnStatus = {
  axios: (url, timeout = LONG) => axios.get(url, { proxy: false, timeout }),
  got: (url, request = LONG) => got(url, { retry: { limit: 0 }, timeout: { request } }),
  ky: (url, timeout = LONG) => ky(url, { retry: 0, timeout }).text(),
  superagent: async (url, timeout = LONG) => await superagent.get(url).buffer().timeout(timeout),
  'undici.request': async (url, ms = LONG) =>
    (
      await undici.request(url, { dispatcher: throwing, signal: AbortSignal.timeout(ms) })
    ).body.text(),
};
const all = {
  ...throwOnStatus,
  fetch: async (url, ms = LONG) => (await fetch(url, { signal: AbortSignal.timeout(ms) })).text(),
  'node-fetch': async (url) => (await nodeFetch(url)).text(),
  'node:http': async (url, ms = LONG) =>
    (await nodeGet(url, { signal: AbortSignal.timeout(ms) })).toArray(),
};

async function errorFrom(get, step, timeout?) {
  const { url } = await server(step);
  return thrownBy(() => get(url, timeout));
}

describe.each(Object.entries(throwOnStatus))('a status that %s throws', (_, get) => {
  it.each([
    [404, ANSWER],
    [429, TRANSIENT],
    [503, TRANSIENT],
  ])('is judged, and matched by a list: %d', async (status, expected) => {
    const error = await errorFrom(get, status);
    expect(await treatmentOf(error)).toEqual(expected);
    expect([await isListedBy(status, error), await isListedBy(500, error)]).toEqual([true, false]);
  });

  it('brings its Retry-After and x-should-retry', async () => {
    const waitWith = async (headers) => waitAfter(await errorFrom(get, answer(503, '', headers)));
    expect(await waitWith({ 'retry-after': '7' })).toBe(7000);
    expect(await waitWith({ 'x-should-retry': 'false' })).toBeUndefined();
  });
});

describe.each(Object.entries(all))('a network error of %s is transient', (_, get) => {
  it('when the connection is refused', async () => {
    const url = await closedOrigin();
    expect(await treatmentOf(await thrownBy(() => get(url)))).toEqual(TRANSIENT);
  });

  it('when the connection is reset', async () => {
    expect(await treatmentOf(await errorFrom(get, reset))).toEqual(TRANSIENT);
  });

  it('when the body is cut short', async () => {
    const cutShort = ({ response, socket }) =>
      response.writeHead(200, { 'content-type': 'text/plain' }).write('half', () => socket.end());
    expect(await treatmentOf(await errorFrom(get, cutShort))).toEqual(TRANSIENT);
  });
});

// node-fetch has no timeout of its own, and reports every abort alike.
it.each(Object.keys(all).filter((name) => name !== 'node-fetch'))(
  "%s's own timeout is transient",
  async (name) => {
    expect(await treatmentOf(await errorFrom(all[name], silence, 20))).toEqual(TRANSIENT);
  },
);

it('a signal that aborts axios is transient only if it is a timeout', async () => {
  const under = (signal) => errorFrom((url) => axios.get(url, { proxy: false, signal }), silence);
  expect(await treatmentOf(await under(AbortSignal.timeout(20)))).toEqual(TRANSIENT);
  expect(await treatmentOf(await under(AbortSignal.abort()))).toEqual(UNKNOWN);
});

it.each(['axios', 'ky', 'superagent'])('a 304 that %s throws is no failure', async (name) => {
  expect(await treatmentOf(await errorFrom(all[name], 304))).toEqual(ANSWER);
});

it.each(['axios', 'got', 'fetch'])('a loop of redirects stays a failure in %s', async (name) => {
  expect(await treatmentOf(await errorFrom(all[name], redirect('/', 302)))).toEqual(UNKNOWN);
});

describe.each([
  ['fetch', (url) => fetch(url), true],
  ['undici.fetch', (url) => undici.fetch(url, { dispatcher: agent }), true],
  ['node-fetch', (url) => nodeFetch(url), true],
  ['undici.request', (url) => undici.request(url, { dispatcher: agent }), false],
  ['node:http', nodeGet, false],
  ['got', (url) => got(url, { retry: { limit: 0 }, throwHttpErrors: false }), false],
  ['axios', (url) => axios.get(url, { proxy: false, validateStatus: null }), false],
])('a response that %s returns', (_, get, retriedByDefault) => {
  const retry = { maxRetryAttempts: 1, delay: 0 };
  it.each(['run', 'confirm'])("fails a saga's %s with a 503", async (part) => {
    const { url } = await server(503);
    const saga = runSaga(({ step }) => step('pay', { run: () => 1, [part]: () => get(url) }));
    await expect(saga).rejects.toThrow(part === 'run' ? 'status 503' : SagaError);
  });

  async function requestsUnder(definition) {
    const api = await server(503, 200);
    await createPipeline(definition).execute(() => get(api.url));
    return api.count();
  }

  it.each([
    [200, false],
    [404, false],
    [503, true],
  ])('is judged by its status: %d', async (status, expected) => {
    const outcome = { ok: true, result: await get((await server(status)).url) } as const;
    expect([isFailure(outcome), isTransient(outcome)]).toEqual([expected, expected]);
  });

  it('is retried by standardHttp() and by a list, unless it is ignored', async () => {
    expect(await requestsUnder(standardHttp({ retry }))).toBe(2);
    expect(await requestsUnder({ retry: { ...retry, shouldHandle: [503] } })).toBe(2);
    expect(await requestsUnder(standardHttp({ retry: { ...retry, ignore: [503] } }))).toBe(1);
  });

  it(`is ${retriedByDefault ? 'retried' : 'left to the caller'} by a plain retry`, async () => {
    expect(await requestsUnder({ retry })).toBe(retriedByDefault ? 2 : 1);
  });
});
