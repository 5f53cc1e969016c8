import { setTimeout as sleep } from 'node:timers/promises';
import { createPipeline } from 'nestjs-resilience-pipelines/core';
import { fail } from '../../support/calls.js';

// On the real clock, since only there do calls in dense traffic share a reading of the time.
describe('a breaker in dense traffic', () => {
  const succeed = (pipeline, count) =>
    Promise.all(Array.from({ length: count }, () => pipeline.execute(() => 'ok')));

  it('counts every success', async () => {
    const circuitBreaker = { failureRatio: 0.5, minimumThroughput: 2, samplingDuration: '1h' };
    const pipeline = createPipeline({ circuitBreaker });
    await succeed(pipeline, 200);

    for (let count = 0; count < 199; count++) await pipeline.executeOutcome(fail);
    expect(pipeline.circuitState).toBe('closed');
    await pipeline.executeOutcome(fail);
    expect(pipeline.circuitState).toBe('open');
  });

  it('does not date a success after a pause back to the burst before it', async () => {
    const circuitBreaker = { failureRatio: 0.5, minimumThroughput: 2, samplingDuration: 500 };
    const pipeline = createPipeline({ circuitBreaker });
    await succeed(pipeline, 10);
    await sleep(550);

    await succeed(pipeline, 1);
    await pipeline.executeOutcome(fail);

    expect(pipeline.circuitState).toBe('open');
  });
});
