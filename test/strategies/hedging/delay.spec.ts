import { jest } from '@jest/globals';
import { boom, fail, hang, script, setUp, start, start as startCall } from '../../support/calls.js';
import { flush } from '../../support/clock.js';

describe('the delay', () => {
  it.each([
    [true, [0, 2000]],
    [{ delay: '1s', maxHedgedAttempts: 3 }, [0, 1000, 2000, 3000]],
    [{ delay: 0, maxHedgedAttempts: 2 }, [0, 0, 0]],
    [{ delay: Infinity }, [0]],
    [{ delay: () => -1 }, [0]],
    [
      { delay: async ({ attemptNumber }) => `${attemptNumber}s`, maxHedgedAttempts: 2 },
      [0, 1000, 3000],
    ],
    [{ delay: 'p95' }, [0, 2000]],
  ])('of %p starts attempts at %p', async (hedging, expected) => {
    const { pipeline, clock } = setUp({ hedging });
    const origin = clock.now();
    const times = [];
    start(pipeline, ({ attemptNumber }) => ((times[attemptNumber] = clock.now() - origin), hang()));
    await clock.advance('1d');
    expect(times).toEqual(expected);
  });

  it('ends at a failure, and starts afresh for the next hedge', async () => {
    const { pipeline, clock, after } = setUp({ hedging: { delay: 100, maxHedgedAttempts: 2 } });
    const work = script(() => after(30)().then(fail), hang);
    start(pipeline, work);
    await clock.advance(30);
    expect(work).toHaveBeenCalledTimes(2);
    await clock.advance(99);
    expect(work).toHaveBeenCalledTimes(2);
    await clock.advance(1);
    expect(work).toHaveBeenCalledTimes(3);
  });

  it('follows a percentile of the latency in its own partition', async () => {
    const { pipeline, clock, after } = setUp({ hedging: { delay: 'p90' } });
    for (let ms = 10; ms <= 200; ms += 10) start(pipeline, after(ms), { partition: 'a' });
    await clock.advance(200);
    const [work, other] = [script(hang), script(hang)];
    start(pipeline, work, { partition: 'a' });
    start(pipeline, other, { partition: 'b' });
    await clock.advance(179);
    expect(work).toHaveBeenCalledTimes(1);
    await clock.advance(1);
    expect(work).toHaveBeenCalledTimes(2);
    expect(other).toHaveBeenCalledTimes(1);
  });

  it.each([
    { delay: 'p0' },
    { delay: 'p101' },
    { maxHedgedAttempts: 0 },
    { maxHedgedAttempts: 11 },
  ])('refuses %p', (hedging) => {
    expect(() => setUp({ hedging })).toThrow(`hedging.${Object.keys(hedging)[0]}`);
  });
});

describe('hedging', () => {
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

  it('starts at once when its delay function gives 0', async () => {
    const call = start(setUp({ hedging: { delay: () => 0 } }).pipeline, script(hang, 'ok'));
    await flush();
    expect(call.outcome.result).toBe('ok');
  });

  it('learns a percentile from the calls that succeeded, not from quick failures', async () => {
    const { pipeline, clock, events, after } = setUp({ hedging: { delay: 'p50' } });
    await clock.advance(1000);
    for (const ms of [50, 40, 5, 30, 70, 5, 5, 60, 5, 20]) {
      start(pipeline, after(ms));
      await clock.advance(ms);
    }
    for (let call = 0; call < 20; call++) await pipeline.execute(script(boom, 'ok'));
    const before = events('OnHedging').length;
    start(pipeline, hang);
    await clock.advance(19);
    expect(events('OnHedging')).toHaveLength(before);
    await clock.advance(1);
    expect(events('OnHedging')).toHaveLength(before + 1);
  });

  it.each([
    [9, 1],
    [10, 2],
  ])('with %i latencies known makes %i attempts within 100 ms', async (samples, attempts) => {
    const { pipeline, clock, after } = setUp({ hedging: { delay: 'p50' } });
    for (let count = 0; count < samples; count++) {
      startCall(pipeline, after(10));
      await clock.advance(10);
    }
    const work = jest.fn(hang);

    startCall(pipeline, work);
    await clock.advance(100);

    expect(work).toHaveBeenCalledTimes(attempts);
  });
});

it.each([
  ['59m', 1],
  ['61m', 2],
])('a percentile, %s after an incident, makes %i attempts within 3 s', async (pause, attempts) => {
  const { pipeline, clock, after } = setUp({ hedging: { delay: 'p50' } });
  for (let i = 0; i < 10; i++) start(pipeline, after(5000));
  await clock.advance(pause);
  const work = script(hang);
  start(pipeline, work);
  await clock.advance(3000);
  expect(work).toHaveBeenCalledTimes(attempts);
});
