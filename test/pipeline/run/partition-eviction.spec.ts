import { fail, hang, setUp, start } from '../../support/calls.js';

describe('a full table of partitions keeps the state of', () => {
  const budget = { ratio: 0.5, minPerSecond: 0 };
  const ok = () => 'ok';
  const as = (partition) => ({ partition });

  /** Calls under `kept`, then fills the table with a newer key that has nothing to remember. */
  async function crowded(definition, work) {
    const context = setUp({ ...definition, maxPartitions: 2 });
    const { pipeline, clock, after } = context;
    start(pipeline, after(60_000), as('idle'));
    await clock.advance(59_999);
    await pipeline.executeOutcome(work, as('kept'));
    await clock.advance(1);
    await pipeline.execute(ok, as('new'));
    return context;
  }

  it('a breaker that has counted a failure', async () => {
    const { pipeline } = await crowded({ circuitBreaker: { consecutiveFailures: 2 } }, fail);
    await pipeline.executeOutcome(fail, as('kept'));
    expect(pipeline.circuitStateOf('kept')).toBe('open');
  });

  it('a breaker that is due a probe', async () => {
    const { pipeline } = await crowded(
      { circuitBreaker: { consecutiveFailures: 1, breakDuration: 1 } },
      fail,
    );
    expect(pipeline.circuitStateOf('kept')).toBe('half-open');
  });

  it.each([
    ['retry', { delay: 0 }, 'OnRetry'],
    ['hedging', { delay: Infinity }, 'OnHedging'],
  ])('a %s budget that has been paid into', async (kind, options, event) => {
    const { pipeline, events } = await crowded({ [kind]: { ...options, budget } }, ok);
    await pipeline.executeOutcome(fail, as('kept'));
    expect(events(event)).toHaveLength(1);
  });

  it('a bulkhead whose slot is taken, and gives a newcomer the place of an idle one', async () => {
    const { pipeline } = setUp({ bulkhead: { permitLimit: 1 }, maxPartitions: 2 });
    start(pipeline, hang, as('kept'));
    await pipeline.execute(ok, as('idle'));
    start(pipeline, hang, as('new'));
    // Keys that find no place share one slot, which the newcomer has not taken.
    const outcomes = await Promise.all(
      ['kept', 'placeless'].map((key) => pipeline.executeOutcome(ok, as(key))),
    );
    expect(outcomes.map((it) => it.ok)).toEqual([false, true]);
  });

  it('an open breaker, however many keys come', async () => {
    const { pipeline } = await crowded({ circuitBreaker: { consecutiveFailures: 1 } }, fail);
    for (const key of ['a', 'b', 'c']) start(pipeline, hang, as(key));
    expect(pipeline.circuitStateOf('kept')).toBe('open');
  });
});
