import { createPipeline } from 'nestjs-resilience-pipelines/core';
import { boom, fail, hang, script, setUp, start } from '../support/calls.js';

describe('hedging', () => {
  it('asks an actionGenerator that has declined again after each delay', async () => {
    const actionGenerator = script(undefined, () => () => 'hedge');
    const { pipeline, clock, events } = setUp({ hedging: { delay: 10, actionGenerator } });
    const call = start(pipeline, hang);
    await clock.advance(19);
    expect([call.outcome, events('OnHedging')]).toEqual([undefined, []]);
    await clock.advance(1);
    expect(call.outcome.result).toBe('hedge');
  });

  it('holds no timer once its last hedge is out', async () => {
    const { pipeline, clock } = setUp({ hedging: { delay: 10 } });
    start(pipeline, hang);
    await clock.advance(10);
    expect(clock.pendingTimers).toBe(0);
  });

  it('learns its percentile from how long calls took, whatever the time of day', async () => {
    const shouldHandle = ({ outcome }) => after(500, !outcome.ok)();
    const { pipeline, clock, after, events } = setUp({ hedging: { delay: 'p50', shouldHandle } });
    for (let i = 0; i < 10; i++) start(pipeline, after(20));
    await clock.advance(1000);
    start(pipeline, hang);
    await clock.advance(20);
    expect(events('OnHedging')).toHaveLength(1);
  });

  it('has a breaker leave out a timeout that the primary attempt spent mostly in a queue', async () => {
    const {
      pipeline: limit,
      clock,
      after,
    } = setUp({ bulkhead: { permitLimit: 1, queueLimit: 9 } });
    const pipeline = createPipeline(
      (it) =>
        it
          .addCircuitBreaker({ consecutiveFailures: 1 })
          .addTimeout(100)
          .addHedging({ delay: '1s' })
          .addPipeline(limit),
      { clock },
    );
    start(limit, after(80));
    const call = start(pipeline, after(50));
    await clock.advance(100);
    expect([call.outcome.error.queueTime, pipeline.circuitState]).toEqual([80, 'closed']);
  });

  it.each([
    [1, true],
    [2, false],
  ])(
    'with %i slots, of which one is taken, times out as queued: %p',
    async (permitLimit, queued) => {
      const { pipeline, clock } = setUp({
        totalTimeout: 50,
        hedging: { delay: 10 },
        bulkhead: { permitLimit, queueLimit: 9 },
      });
      start(pipeline, hang);
      const call = start(pipeline, hang);
      await clock.advance(50);
      expect(call.outcome.error.queued).toBe(queued);
    },
  );

  it('leaves the signal of a failed attempt alone if the caller gets its error', async () => {
    const { pipeline } = setUp({ hedging: { delay: Infinity } });
    const signals = [];
    const outcome = await pipeline.executeOutcome(({ signal }) => (signals.push(signal), fail()));
    expect([outcome.error, ...signals.map(({ aborted }) => aborted)]).toEqual([boom, false, true]);
  });
});
