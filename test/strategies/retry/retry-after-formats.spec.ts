import { jest } from '@jest/globals';
import { BrokenCircuitError, TimeoutRejectedError } from 'nestjs-resilience-pipelines/core';
import { boom, errorWith, script, setUp, start } from '../../support/calls.js';

async function delays(retry, error = boom) {
  const { pipeline, clock, events } = setUp({ retry });
  start(pipeline, script(error));
  await clock.advance(1e6);
  return events('OnRetry').map(({ retryDelay }) => retryDelay);
}

const asking = (value, more = {}) => errorWith({ headers: { 'retry-after': value }, ...more });
const once = { maxRetryAttempts: 1, delay: 7 };

describe('Retry-After', () => {
  afterEach(() => jest.restoreAllMocks());

  it.each([
    [' 2 ', 2000],
    [2, 2000],
    [['2', '3'], 2000],
    ['1.25', 1250],
    ['60', 60_000],
    ['2s', 7],
    ['in 2', 7],
    ['1.x', 7],
    [2n, 7],
    ['1 Jan 2030', 7],
    ['at 99:99:99', 7],
    ['Tue Jan  1 00:00:09 2030', 9000],
    ['Tuesday, 01-Jan-30 00:00:09 GMT', 9000],
    ['Tue Jan  1 01:00:09 2030 +0100', 9000],
    ['Mon, 31 Dec 2029 00:00:00 GMT', 7],
  ])('of %p gives a delay of %d ms', async (value, ms) => {
    jest.spyOn(Date, 'now').mockReturnValue(Date.UTC(2030, 0, 1));
    expect(await delays(once, asking(value))).toEqual([ms]);
  });

  it.each([
    ['among other headers', errorWith({ headers: { age: '9', 'Retry-After': '2' } }), 2000],
    ['nowhere in the headers', errorWith({ headers: { age: '9' } }), 7],
    ['on a cause', errorWith({ cause: asking('2') }), 2000],
    [
      'behind a timeout',
      Object.assign(new TimeoutRejectedError({ timeout: 1 }), { cause: asking('2') }),
      2000,
    ],
    [
      'behind a refusal',
      errorWith({ cause: new BrokenCircuitError({ retryAfter: 30, cause: asking('2') }) }),
      30,
    ],
  ])('is looked for %s', async (_, error, ms) => {
    expect(await delays(once, error)).toEqual([ms]);
  });
});
