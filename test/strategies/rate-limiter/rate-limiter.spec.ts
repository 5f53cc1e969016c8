import { jest } from '@jest/globals';
import * as fc from 'fast-check';
import { RateLimiterRejectedError } from 'nestjs-resilience-pipelines/core';
import { boom, errorOf, fail, script, setUp, start } from '../../support/calls.js';

const ALGORITHMS = ['sliding-window', 'fixed-window', 'token-bucket'];
const limiter = (options) => setUp({ rateLimiter: { permitLimit: 2, window: '1s', ...options } });

/** How many of so many calls at once get through. */
async function passed(pipeline, calls = 10) {
  const work = jest.fn();
  await Promise.all(Array.from({ length: calls }, () => pipeline.executeOutcome(work)));
  return work.mock.calls.length;
}

describe.each(ALGORITHMS)('a %s rate limiter', (algorithm) => {
  it('allows the limit in each window, and saves nothing up', async () => {
    const { pipeline, clock } = limiter({ algorithm });
    expect(await passed(pipeline)).toBe(2);
    await clock.advance('1s');
    expect(await passed(pipeline)).toBe(2);
    await clock.advance('1h');
    expect(await passed(pipeline)).toBe(2);
    expect(clock.pendingTimers).toBe(0);
  });

  it('refuses with the exact wait for the next permit', async () => {
    const onRejected = jest.fn();
    const { pipeline, clock, events } = limiter({ algorithm, permitLimit: 1, onRejected });
    await pipeline.executeOutcome(fail);
    await clock.advance(250);
    const error = await errorOf(pipeline, fail);
    expect(error).toBeInstanceOf(RateLimiterRejectedError);
    expect(error).toMatchObject({ code: 'RATE_LIMITED', pipeline: 'shop', retryAfter: 750 });
    expect(onRejected.mock.calls).toEqual([[{ context: expect.anything(), retryAfter: 750 }]]);
    expect(events('OnRateLimiterRejected')).toMatchObject([{ retryAfter: 750 }]);
    await clock.advance(749);
    expect(await passed(pipeline)).toBe(0);
    await clock.advance(1);
    expect(await passed(pipeline)).toBe(1);
  });

  it('never renews a window of Infinity', async () => {
    const { pipeline, clock } = limiter({ algorithm, window: Infinity });
    expect(await passed(pipeline)).toBe(2);
    await clock.advance('365d');
    const error = await errorOf(pipeline, fail);
    expect([error.code, error.retryAfter]).toEqual(['RATE_LIMITED', undefined]);
  });

  it('waits out a window too long for a Node timer', async () => {
    const { pipeline, clock } = limiter({
      algorithm,
      permitLimit: 1,
      window: '30d',
      queueLimit: 1,
    });
    await passed(pipeline, 1);
    const call = start(pipeline, () => clock.now());
    await clock.advance('31d');
    expect(call.outcome.result).toBe(30 * 86_400_000);
  });
});

describe('a rate limiter', () => {
  it.each([
    [undefined, 1],
    ['fixed-window', 2],
  ])('with algorithm %s has %i permits at the edge of a window', async (algorithm, permits) => {
    const { pipeline, clock } = limiter({ algorithm });
    await passed(pipeline, 1);
    await clock.advance(900);
    await passed(pipeline, 1);
    await clock.advance(100);
    expect(await passed(pipeline)).toBe(permits);
  });

  it('starts the waiting before newcomers when its timer is late', async () => {
    let now = 0;
    const clock = { now: () => now, schedule: () => () => {} };
    const rateLimiter = { permitLimit: 3, window: '1s', queueLimit: 1 };
    const { pipeline } = setUp({ rateLimiter }, { clock });
    await passed(pipeline, 3);
    const order = [];
    const call = (name) => pipeline.execute(() => order.push(name));
    const waiting = call('a');
    now = 1000;
    await Promise.all([waiting, call('b'), call('c')]);
    expect(order).toEqual(['a', 'b', 'c']);
  });

  it('refills a token bucket evenly, up to its burst', async () => {
    const { pipeline, clock } = limiter({ algorithm: 'token-bucket', burst: 5 });
    expect(await passed(pipeline)).toBe(5);
    await clock.advance(500);
    expect(await passed(pipeline)).toBe(1);
    await clock.advance('1h');
    expect(await passed(pipeline)).toBe(5);
  });

  it('never lets a sliding window hold more than the limit, nor refuses below it', async () => {
    const gaps = fc.array(fc.nat(60), { minLength: 10, maxLength: 40 });
    const property = fc.property(
      fc.integer({ min: 1, max: 4 }),
      fc.nat(3),
      gaps,
      async (permitLimit, queueLimit, gaps) => {
        const starts = [];
        const inWindow = () => starts.filter((at) => clock.now() - at < 100).length;
        const atRefusal = [];
        const onRejected = () => atRefusal.push(inWindow());
        const { pipeline, clock } = limiter({ permitLimit, window: 100, queueLimit, onRejected });
        for (const gap of gaps) {
          start(pipeline, () => starts.push(clock.now()));
          await clock.advance(gap);
        }
        await clock.advance('1m');
        const spans = starts.slice(permitLimit).map((at, index) => at - starts[index]);
        expect(spans.filter((span) => span < 100)).toEqual([]);
        expect(atRefusal.filter((count) => count !== permitLimit)).toEqual([]);
        expect(starts.length + atRefusal.length).toBe(gaps.length);
      },
    );
    await fc.assert(property, { seed: 3, numRuns: 100 });
  });

  it.each([
    ['retry', { retry: { delay: 0 } }],
    ['hedge', { hedging: { delay: Infinity } }],
  ])('makes every %s take a permit of its own', async (_, repeat) => {
    const rateLimiter = { permitLimit: 1, window: '1s', queueLimit: 10 };
    const { pipeline, clock } = setUp({ ...repeat, rateLimiter });
    const seen = [];
    const calls = Array.from({ length: 10 }, (_, index) => {
      const answer = index % 2 ? script(boom, 'ok') : script('ok');
      return start(pipeline, () => (seen.push(clock.now()), answer()));
    });
    await clock.advance('1m');
    expect(calls.map(({ outcome }) => outcome.result)).toEqual(Array(10).fill('ok'));
    expect(seen).toEqual(Array.from({ length: 15 }, (_, second) => second * 1000));
  });

  it.each([
    [true, /permitLimit/],
    [{ permitLimit: 1 }, /window/],
    [{ permitLimit: 0, window: 1 }, /permitLimit/],
    [{ permitLimit: 1, window: 0 }, /window/],
    [{ permitLimit: 1, window: 1, algorithm: 'leaky' }, /algorithm/],
    [{ permitLimit: 1, window: 1, queueLimit: -1 }, /queueLimit/],
  ])('names the mistake in %j', (rateLimiter, message) => {
    expect(() => setUp({ rateLimiter })).toThrow(message);
  });
});
