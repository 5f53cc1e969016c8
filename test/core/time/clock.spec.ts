import { jest } from '@jest/globals';
import { createPipeline } from 'nestjs-resilience-pipelines/core';
import { errorOf, fail, hang, start } from '../../support/calls.js';

describe("the default clock under Jest's fake timers", () => {
  afterEach(() => jest.useRealTimers());

  it('follows them as they are switched on and off', async () => {
    const pipeline = createPipeline({ timeout: 20 });
    for (let round = 0; round < 2; round++) {
      await pipeline.execute(() => 'leaves the real timer armed');
      jest.useFakeTimers();
      const call = start(pipeline, hang);
      await jest.advanceTimersByTimeAsync(19);
      expect(call.outcome).toBeUndefined();
      await jest.advanceTimersByTimeAsync(1);
      expect([call.outcome.error.code, jest.getTimerCount()]).toEqual(['TIMEOUT', 0]);
      jest.useRealTimers();
      expect((await errorOf(pipeline, hang)).code).toBe('TIMEOUT');
    }
  });

  it('times a break, ignores the date, and never goes back', async () => {
    const pipeline = createPipeline({
      circuitBreaker: { consecutiveFailures: 1, breakDuration: '1h' },
    });
    jest.useFakeTimers();
    await errorOf(pipeline, fail);
    jest.setSystemTime(Date.now() + 1e9);
    jest.advanceTimersByTime(3_599_999);
    expect((await errorOf(pipeline, fail)).retryAfter).toBe(1);
    jest.advanceTimersByTime(1);
    expect(pipeline.circuitState).toBe('half-open');
    jest.useRealTimers();
    expect(pipeline.circuitState).toBe('half-open');
  });

  it.each([
    [{ timeout: '60d' }, hang],
    [{ retry: { delay: '60d' } }, ({ attemptNumber }) => (attemptNumber ? 1 : fail())],
    [{ chaos: { injectionRate: 1, latency: '60d' } }, () => 1],
  ])('waits the whole of %j, past the longest Node timer', async (definition, work) => {
    jest.useFakeTimers();
    const call = start(createPipeline(definition), work);
    await jest.advanceTimersByTimeAsync(60 * 86_400_000 - 1);
    expect(call.outcome).toBeUndefined();
    await jest.advanceTimersByTimeAsync(1);
    expect(call.outcome).toBeDefined();
  });
});
