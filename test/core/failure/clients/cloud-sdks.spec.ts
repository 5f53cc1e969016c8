import { createRequire } from 'node:module';
import { createOpenAI } from '@ai-sdk/openai';
import { generateText, jsonSchema, Output } from 'ai';
import { answer, closedOrigin, reset, server, silence } from '../../../support/http.js';
import {
  ANSWER,
  DATABASE_IS_UP,
  isListedBy,
  removesStaleEntry,
  thrownBy,
  TRANSIENT,
  treatmentOf,
  UNKNOWN,
  waitAfter,
} from '../../../support/verdicts.js';

// Jest loads the CommonJS builds of these large packages several times faster.
const require = createRequire(import.meta.url);
const { Anthropic } = require('@anthropic-ai/sdk');
const azure = require('@azure/core-rest-pipeline');
const { Client: SendGrid } = require('@sendgrid/client');
const { Gaxios } = require('gaxios');

const LONG = 20_000;
const MESSAGE = { model: 'm', max_tokens: 1, messages: [{ role: 'user', content: 'a' }] };

const anthropic = (baseURL, timeout = LONG) =>
  new Anthropic({ apiKey: 'none', authToken: null, baseURL, maxRetries: 0, timeout });

const generate = (baseURL, options = {}) =>
  generateText({
    model: createOpenAI({ apiKey: 'none', baseURL }).chat('m'),
    prompt: 'a',
    maxRetries: 0,
    ...options,
  });

const sdks = {
  SendGrid(baseUrl, timeout = LONG) {
    const client = new SendGrid();
    client.setApiKey('SG.none');
    client.setDefaultRequest({ baseUrl, timeout, proxy: false });
    return client.request({ method: 'GET', url: '/v3/scopes' });
  },
  Google: (url, timeout = LONG) => new Gaxios().request({ url, timeout, noProxy: [url] }),
  async Azure(url, timeout = LONG) {
    const request = azure.createPipelineRequest({ url, timeout, allowInsecureConnection: true });
    const response = await azure.createDefaultHttpClient().sendRequest(request);
    // The client of each service does this with a status that it does not expect.
    throw new azure.RestError('no', { statusCode: response.status, request, response });
  },
  Anthropic: (url, timeout?) => anthropic(url, timeout).messages.create(MESSAGE),
  'The AI SDK': (url, timeout = LONG) => generate(url, { timeout }),
};

const json = (status, body: object = { error: { message: 'no' } }, headers = {}) =>
  answer(status, JSON.stringify(body), { 'content-type': 'application/json', ...headers });
const cutShort = ({ response, socket }) =>
  response.writeHead(200, { 'content-length': 100 }).write('{', () => socket.end());

async function errorFrom(call, ...steps) {
  const { url } = await server(...steps);
  return thrownBy(() => call(url));
}

describe.each(Object.entries(sdks))('%s', (name, call) => {
  it.each([
    [403, ANSWER],
    [404, ANSWER],
    [429, TRANSIENT],
    [503, TRANSIENT],
  ])('is judged by its status: %d', async (status, expected) => {
    const error = await errorFrom(call, json(status));
    expect(await treatmentOf(error)).toEqual(expected);
    expect(await isListedBy(status, error)).toBe(true);
    expect(await removesStaleEntry(error)).toBe(expected === ANSWER);
  });

  it('has transient errors for a refused connection and a reset', async () => {
    const closed = await closedOrigin();
    expect(await treatmentOf(await thrownBy(() => call(closed)))).toEqual(TRANSIENT);
    expect(await treatmentOf(await errorFrom(call, reset))).toEqual(TRANSIENT);
  });

  it('has a transient error for a body that is cut short', async () => {
    expect(await treatmentOf(await errorFrom(call, cutShort))).toEqual(TRANSIENT);
  });

  it('fails at its own timeout', async () => {
    const error = await errorFrom((url) => call(url, 30), silence);
    // Azure throws the same `AbortError` for its timeout as for its caller's signal.
    expect(await treatmentOf(error)).toEqual(name === 'Azure' ? UNKNOWN : TRANSIENT);
  });

  it('brings the wait that was asked for', async () => {
    const error = await errorFrom(call, json(429, undefined, { 'retry-after': '3' }));
    expect(await waitAfter(error)).toBe(3000);
  });
});

describe("Google's 403", () => {
  const forbidden = (list, reason) => json(403, { error: { code: 403, [list]: [{ reason }] } });

  it.each([
    ['errors', 'rateLimitExceeded', TRANSIENT],
    ['errors', 'userRateLimitExceeded', TRANSIENT],
    ['errors', 'dailyLimitExceeded', TRANSIENT],
    ['errors', 'quotaExceeded', TRANSIENT],
    ['details', 'RATE_LIMIT_EXCEEDED', TRANSIENT],
    ['errors', 'storageQuotaExceeded', ANSWER],
    ['errors', 'insufficientPermissions', ANSWER],
  ])('is judged by the reason in its %s: %s', async (list, reason, expected) => {
    const error = await errorFrom(sdks.Google, forbidden(list, reason));
    expect(await treatmentOf(error)).toEqual(expected);
    expect(await isListedBy(429, error)).toBe(expected === TRANSIENT);
    expect(await removesStaleEntry(error)).toBe(expected === ANSWER);
  });

  it('is a rate limit in a download too', async () => {
    const download = (url) => new Gaxios().request({ url, responseType: 'stream', noProxy: [url] });
    const error = await errorFrom(download, forbidden('errors', 'userRateLimitExceeded'));
    expect([await treatmentOf(error), await removesStaleEntry(error)]).toEqual([TRANSIENT, false]);
  });
});

describe("An error in the midst of Anthropic's stream", () => {
  const event = (data) => `event: ${data.type}\ndata: ${JSON.stringify(data)}\n\n`;

  it.each([
    ['overloaded_error', TRANSIENT],
    ['api_error', TRANSIENT],
    ['rate_limit_error', TRANSIENT],
    ['timeout_error', TRANSIENT],
    ['invalid_request_error', ANSWER],
    ['billing_error', UNKNOWN],
  ])('is judged by its type: %s', async (type, expected) => {
    const body =
      event({ type: 'message_start', message: { content: [], usage: {} } }) +
      event({ type: 'error', error: { type, message: 'no' } });
    const error = await errorFrom(
      (url) => anthropic(url).messages.stream(MESSAGE).finalMessage(),
      answer(200, body, { 'content-type': 'text/event-stream' }),
    );
    expect(await treatmentOf(error)).toEqual(expected);
  });
});

describe('The AI SDK', () => {
  const soon = json(429, undefined, { 'retry-after-ms': '1' });
  const retrying = (url) => generate(url, { maxRetries: 1 });
  const prose = json(200, { choices: [{ index: 0, message: { content: 'Sorry.' } }] });

  it.each([
    [400, ANSWER, undefined],
    [429, TRANSIENT, 3000],
  ])('is judged by the last error of its own retries: %d', async (status, expected, wait) => {
    const error = await errorFrom(retrying, soon, json(status, undefined, { 'retry-after': '3' }));
    expect(error.name).toBe('AI_RetryError');
    expect([await treatmentOf(error), await waitAfter(error)]).toEqual([expected, wait]);
  });

  it.each([
    ['AI_InvalidPromptError', { prompt: [] }],
    ['AI_InvalidArgumentError', { maxOutputTokens: 0 }],
    ['AI_NoObjectGeneratedError', { output: Output.object({ schema: jsonSchema({}) }) }],
  ])('opens no circuit with %s', async (name, options) => {
    const error = await errorFrom((url) => generate(url, options), prose);
    expect([error.name, await treatmentOf(error)]).toEqual([name, DATABASE_IS_UP]);
  });

  it("counts a provider's malformed response", async () => {
    expect(await treatmentOf(await errorFrom(generate, json(200, { choices: 1 })))).toEqual(
      UNKNOWN,
    );
  });
});
