import 'reflect-metadata';
import axios from 'axios';
import { PipelineProvider } from 'nestjs-resilience-pipelines';
import { fetch as undiciFetch, request } from 'undici';
import { errorWith, thrower } from '../../support/calls.js';
import { closedOrigin } from '../../support/http.js';
import { ourLogs, start } from '../../support/nest.js';

async function errorInLine(work) {
  const retry = { maxRetryAttempts: 1, delay: 0, shouldHandle: () => true };
  const app = await start({ pipelines: { mail: { retry } } });
  await app.get(PipelineProvider).get('mail').executeOutcome(work);
  return JSON.parse(ourLogs()[0].message.split(' error=')[1]);
}

const coded = (code, cause?) => errorWith({ code, cause });
const failed = (cause) => new TypeError('fetch failed', { cause });
const circular = failed(undefined);
circular.cause = coded('EPIPE', circular);

describe("a retry's line", () => {
  it.each([
    ['fetch', (url) => fetch(url), /^TypeError \(cause ECONNREFUSED\): fetch failed$/],
    ["undici's fetch", undiciFetch, /^TypeError \(cause ECONNREFUSED\): fetch failed$/],
    ["undici's request", request, /^Error \(ECONNREFUSED\): connect/],
    ['axios', (url) => axios.get(url, { proxy: false }), /^\w*Error \(ECONNREFUSED\): connect/],
  ])('tells that a connection of %s was refused', async (_, send, expected) => {
    const url = await closedOrigin();
    expect(await errorInLine(() => send(url))).toMatch(expected);
  });

  it.each([
    ['a deep cause', failed(failed(coded('ENOTFOUND'))), '(cause ENOTFOUND)'],
    ['the deepest code', failed(coded('UND_ERR', coded('ECONNRESET'))), '(cause ECONNRESET)'],
    ["a wrapper's code too", coded('E_MAIL', failed(coded('EPIPE'))), '(E_MAIL, cause EPIPE)'],
    ['a status too', errorWith({ status: 502, cause: coded('EPIPE') }), '(502, cause EPIPE)'],
    [
      'the code of each address',
      failed(new AggregateError(['ENETUNREACH', 'EPIPE', 'EPIPE'].map((code) => coded(code)))),
      '(cause ENETUNREACH,EPIPE)',
    ],
    ["Promise.any's causes", new AggregateError([failed(coded('EPIPE'))]), '(cause EPIPE)'],
    ["a DOMException's name", failed(new DOMException('', 'TimeoutError')), '(cause TimeoutError)'],
    ['a circular cause', circular, '(cause EPIPE)'],
    ['it before a long message', new Error('x'.repeat(900), { cause: coded('EPIPE') }), 'EPIPE'],
    ['no text that is not a code', failed(coded('Bearer secret')), 'TypeError: fetch failed'],
  ])('shows %s', async (_, error, expected) => {
    expect(await errorInLine(thrower(error))).toContain(expected);
  });
});
