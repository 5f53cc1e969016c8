import { BrokenCircuitError } from 'nestjs-resilience-pipelines/core';
import { resilientFetch } from 'nestjs-resilience-pipelines/http';
import { errorWith, script, setUp } from '../../support/calls.js';

const refused = errorWith({ code: 'ECONNREFUSED' });
const reset = errorWith({ code: 'ECONNRESET' });
const failed = (cause) => new TypeError('fetch failed', { cause });

describe('a POST is sent again only if the error proves that it never left', () => {
  it.each([
    ['a refused connection', refused, 2],
    ['a failure while connecting', errorWith({ code: 'ETIMEDOUT', syscall: 'connect' }), 2],
    ['a refusal from every address', new AggregateError([refused, refused]), 2],
    ['a reset', reset, 1],
    ['a timeout while reading', errorWith({ code: 'ETIMEDOUT', syscall: 'read' }), 1],
    ['a reset from one of the addresses', new AggregateError([refused, reset]), 1],
    ["an earlier call's refused connection", new BrokenCircuitError({ cause: refused }), 1],
  ])('%s', async (_, cause, attempts) => {
    const { pipeline } = setUp({ retry: { maxRetryAttempts: 1, delay: 0 } });
    const fetch = script(failed(cause));
    const post = resilientFetch(pipeline, { fetch })('https://bank.test/pay', { method: 'POST' });
    await expect(post).rejects.toThrow('fetch failed');
    expect(fetch).toHaveBeenCalledTimes(attempts);
  });
});
