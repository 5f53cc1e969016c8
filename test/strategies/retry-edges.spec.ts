import { jest } from '@jest/globals';
import { BrokenCircuitError, TimeoutRejectedError } from 'nestjs-resilience-pipelines/core';
import { boom, errorOf, errorWith, fail, script, setUp, start } from '../support/calls.js';
import { flush } from '../support/clock.js';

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

describe('a retry', () => {
  it.each([
    [{ delay: [10, 20], maxRetryAttempts: 3, backoffType: 'linear' }, [10, 20, 20]],
    [{ delay: Infinity, maxDelay: 5, maxRetryAttempts: 1 }, [5]],
    [{ ...once, delayGenerator: () => 0 }, [0]],
  ])('with %j waits %j', async (retry, expected) => {
    expect(await delays(retry)).toEqual(expected);
  });

  it('grades the attempts, and gives each its duration', async () => {
    const { pipeline, clock, events, after } = setUp({ retry: once });
    const slowly = () => after(3)().then(fail);
    await clock.advance(100);
    start(pipeline, slowly);
    await clock.advance(100);
    await pipeline.execute(() => 1);
    expect(events('ExecutionAttempt')).toMatchObject([
      { severity: 'Warning', strategy: 'Retry', duration: 3 },
      { severity: 'Error', duration: 3 },
      { severity: 'Information', duration: 0 },
    ]);
    expect(events('OnRetry')).toMatchObject([{ severity: 'Warning' }]);
  });

  it('times the attempt for onRetry when nobody listens to events', async () => {
    const onRetry = jest.fn();
    const { pipeline, clock, after } = setUp(
      { retry: { ...once, onRetry } },
      { onEvent: undefined },
    );
    start(pipeline, () => after(3)().then(fail));
    await clock.advance(3);
    expect(onRetry.mock.calls).toMatchObject([[{ duration: 3 }]]);
  });

  it.each([
    [100, 0],
    [99, 1],
  ])('after %d ms, with 100 ms left, is announced %d times', async (delay, times) => {
    const { pipeline, events } = setUp({ totalTimeout: 100, retry: { delay } });
    start(pipeline, fail);
    await flush();
    expect(events('OnRetry')).toHaveLength(times);
  });

  it('is given up when onRetry has used the time for it', async () => {
    const { pipeline, clock, after } = setUp({
      totalTimeout: 100,
      retry: { delay: 50, onRetry: () => after(60)() },
    });
    const call = start(pipeline, fail);
    await clock.advance(60);
    expect(call.outcome.error).toBe(boom);
  });

  it('without a delay lets the event loop turn after every 16 attempts', async () => {
    const work = script(boom);
    const call = errorOf(setUp({ retry: { delay: 0, maxRetryAttempts: 20 } }).pipeline, work);
    await flush();
    expect(work).toHaveBeenCalledTimes(16);
    await call;
    expect(work).toHaveBeenCalledTimes(21);
  });

  it('reports the attempt that its budget refused', async () => {
    const { pipeline, events } = setUp({
      retry: { delay: 0, budget: { ratio: 1, minPerSecond: 0 } },
    });
    await errorOf(pipeline, fail);
    expect(events('OnBudgetExhausted')).toMatchObject([{ attemptNumber: 2, severity: 'Warning' }]);
  });
});
