import * as fc from 'fast-check';
import { boom, fail, setUp } from '../../support/calls.js';
import { running } from '../../support/config.js';

describe('samplingCalls', () => {
  it('opens at the first failure that brings the last calls to the ratio, however rare they are', async () => {
    const size = fc.integer({ min: 1, max: 8 });
    const property = fc.asyncProperty(
      size,
      size,
      fc.array(fc.boolean(), { maxLength: 30 }),
      async (samplingCalls, minimumThroughput, failures) => {
        const { pipeline, clock } = setUp({
          circuitBreaker: { samplingCalls, minimumThroughput, failureRatio: 0.6 },
        });
        for (const [index, failed] of failures.entries()) {
          await clock.advance('1h');
          await pipeline.executeOutcome(failed ? fail : () => 1);
          const last = failures.slice(0, index + 1).slice(-samplingCalls);
          const isEnough = last.length >= Math.min(samplingCalls, minimumThroughput);
          const opens = failed && isEnough && last.filter(Boolean).length / last.length >= 0.6;
          expect(pipeline.circuitState).toBe(opens ? 'open' : 'closed');
          if (opens) return;
        }
      },
    );
    await fc.assert(property, { seed: 32, numRuns: 60 });
  });

  it('keeps the latest calls through a reload, and counts a broken stream once', async () => {
    const { get, control } = await running({
      pipelines: { api: { circuitBreaker: { samplingCalls: 9, failureRatio: 1 } } },
    });
    for (const work of [() => 1, fail]) await get('api').executeOutcome(work);
    await control.update('api', { circuitBreaker: { samplingCalls: 2 } });
    const broken = get('api').iterate(async function* () {
      yield 1;
      throw boom;
    });
    await expect(Array.fromAsync(broken)).rejects.toBe(boom);
    expect(get('api').circuitState).toBe('open');
  });

  it('turns the newest success into the failure of a stream, so that it counts for as long', async () => {
    const { pipeline } = setUp({
      circuitBreaker: { samplingCalls: 3, minimumThroughput: 3, failureRatio: 0.6 },
    });
    for (let count = 0; count < 4; count++) await pipeline.execute(() => 1);
    const broken = pipeline.iterate(async function* () {
      yield 1;
      throw boom;
    });
    await expect(Array.fromAsync(broken)).rejects.toBe(boom);
    await pipeline.execute(() => 1);
    expect(pipeline.circuitState).toBe('closed');
    await pipeline.executeOutcome(fail);
    expect(pipeline.circuitState).toBe('open');
  });

  it('forgets the calls from before a break', async () => {
    const { pipeline, clock } = setUp({
      circuitBreaker: {
        samplingCalls: 2,
        minimumThroughput: 2,
        failureRatio: 1,
        breakDuration: '1s',
      },
    });
    for (let count = 0; count < 2; count++) await pipeline.executeOutcome(fail);
    await clock.advance('1s');
    await pipeline.execute(() => 1);
    await pipeline.executeOutcome(fail);
    expect(pipeline.circuitState).toBe('closed');
  });

  it('cannot be shared', () => {
    expect(() => setUp({ circuitBreaker: { samplingCalls: 10, shared: true } })).toThrow(
      'samplingCalls: cannot be shared',
    );
  });
});
