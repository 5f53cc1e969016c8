import { ResilienceConfigError } from 'nestjs-resilience-pipelines/core';
import { errorWith, script, setUp, thrower } from '../../support/calls.js';

const once = { maxRetryAttempts: 1, delay: 0 };

describe('a failure', () => {
  const attempts = async (step, shouldHandle?) => {
    const work = script(step);
    await setUp({ retry: { ...once, shouldHandle } }).pipeline.executeOutcome(work);
    return work.mock.calls.length;
  };

  it.each([
    [{ status: 299 }, 2],
    [{ status: 300 }, 1],
    [{ status: 399 }, 1],
    [{ status: 400 }, 1],
    [{ status: 'failed', statusCode: 404 }, 1],
    [{ statusCode: 'failed', response: { status: 404 } }, 1],
    [{ response: { status: '404' } }, 2],
    [{ response: null }, 2],
  ])('with %j is attempted %d times', async (fields, times) => {
    expect(await attempts(errorWith(fields))).toBe(times);
  });

  it.each([null, undefined, 'text'])('of %p is retried, but matches no list', async (thrown) => {
    expect([await attempts(thrower(thrown)), await attempts(thrower(thrown), ['text'])]).toEqual([
      2, 1,
    ]);
  });

  it('needs to match only one entry of a list', async () => {
    expect(await attempts(errorWith({ code: 'EPIPE' }), [TypeError, 'EPIPE', 503])).toBe(2);
  });

  it('of configuration is not retried', async () => {
    expect(await attempts(new ResilienceConfigError([]))).toBe(1);
  });

  it('is not read into a result that merely has a status', async () => {
    expect(await attempts({ status: 503 })).toBe(1);
    expect(await attempts({ status: '503', [Symbol.toStringTag]: 'Response' })).toBe(1);
  });
});
