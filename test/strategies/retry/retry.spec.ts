import { jest } from '@jest/globals';
import * as fc from 'fast-check';
import { createPipeline, TimeoutRejectedError } from 'nestjs-resilience-pipelines/core';
import {
  boom,
  disposable,
  disposals,
  errorOf,
  errorWith,
  fail,
  hang,
  script,
  setUp,
  start,
} from '../../support/calls.js';
import { flush } from '../../support/clock.js';

/** The delays of a call that always fails, on a clock whose timers fire at once. */
async function delays(retry, { random = () => 0.5, work = fail } = {}) {
  const seen = [];
  const clock = {
    now: () => 0,
    schedule: (callback) => (void Promise.resolve().then(callback), () => {}),
  };
  const onRetry = ({ retryDelay }) => seen.push(retryDelay);
  await createPipeline({ retry: { ...retry, onRetry } }, { clock, random }).executeOutcome(work);
  return seen;
}

const TYPES = ['constant', 'linear', 'exponential'];

describe('backoff', () => {
  it.each([
    [{}, [2000, 2000, 2000]],
    [{ delay: 1000 }, [1000, 1000, 1000]],
    [{ delay: 0 }, [0, 0, 0]],
    [{ delay: '1s', backoffType: 'linear' }, [1000, 2000, 3000]],
    [{ delay: '1s', backoffType: 'exponential' }, [1000, 2000, 4000]],
    [{ delay: 0, backoffType: 'exponential', useJitter: true }, [0, 0, 0]],
    [{ delay: 1000, maxDelay: 2000 }, [1000, 1000, 1000]],
    [
      { delay: 1000, backoffType: 'linear', useJitter: true, randomizer: () => 0 },
      [750, 1500, 2250],
    ],
    [{ delay: [10, '1s'] }, [10, 1000]],
    [{ delay: [10, 20], maxRetryAttempts: 4 }, [10, 20, 20, 20]],
    [{ maxRetryAttempts: 0 }, []],
  ])('with %j waits %j', async (retry, expected) => {
    expect(await delays(retry)).toEqual(expected);
  });

  it.each([
    [0, 750],
    [0.4, 950],
    [0.6, 1050],
    [1, 1250],
  ])('jitters 1 s with a draw of %d to %d ms', async (draw, expected) => {
    const [delay] = await delays({ delay: 1000, useJitter: true }, { random: () => draw });
    expect(delay).toBeCloseTo(expected);
  });

  it.each([
    [0.5, [897.4, 1093, 2035.75, 4045.98, 8083.63]],
    [0, [0, 1377.18, 1460.07, 2865.85, 5717.81]],
  ])("follows Polly's exponential jitter with draws of %d", async (draw, expected) => {
    const retry = { delay: 1000, backoffType: 'exponential', useJitter: true, maxRetryAttempts: 5 };
    expect(await delays(retry, { random: () => draw })).toEqual(
      expected.map((ms) => expect.closeTo(ms, 1.7)),
    );
  });

  it.each(TYPES)('caps %s delays after jitter', async (backoffType) => {
    for (const useJitter of [false, true]) {
      expect(await delays({ backoffType, useJitter, delay: 10_000, maxDelay: 1000 })).toEqual([
        1000, 1000, 1000,
      ]);
    }
  });

  it('stays above 0 and within the cap long after the arithmetic overflows', async () => {
    const seen = await delays({
      backoffType: 'exponential',
      useJitter: true,
      maxDelay: '30s',
      maxRetryAttempts: 100_001,
    });
    expect(seen).toHaveLength(100_001);
    expect(seen.filter((ms) => !(ms > 0 && ms <= 30_000))).toEqual([]);
  });

  it('is finite, not negative and within the cap for any settings and draws', async () => {
    const settings = fc.record({
      backoffType: fc.constantFrom(...TYPES),
      useJitter: fc.boolean(),
      delay: fc.double({ min: 0, max: 1e300, noNaN: true }),
      maxDelay: fc.option(fc.nat(), { nil: undefined }),
      maxRetryAttempts: fc.nat(80),
    });
    const draws = fc.iterator(fc.double({ min: 0, max: 1, maxExcluded: true, noNaN: true }), {
      minLength: Infinity,
    });
    const property = fc.property(settings, draws, async (retry, stream) => {
      const seen = await delays(retry, { random: () => stream.next().value });
      expect(seen).toHaveLength(retry.maxRetryAttempts);
      expect(seen.filter((ms) => !(ms >= 0 && ms <= (retry.maxDelay ?? 1e15)))).toEqual([]);
    });
    await fc.assert(property, { seed: 20, numRuns: 100 });
  });

  it.each([
    [null, 2],
    [undefined, 2],
    [-1, 2],
    [0, 0],
    ['1m', 60_000],
  ])('turns a generated %p into %d ms, uncapped', async (generated, ms) => {
    const retry = {
      delay: 2,
      maxDelay: 5,
      maxRetryAttempts: 2,
      delayGenerator: async () => generated,
    };
    expect(await delays(retry)).toEqual([ms, ms]);
  });
});

describe('Retry-After', () => {
  const asking = (value) => () =>
    new Response(null, { status: 503, headers: { 'retry-after': value } });

  it.each([
    ['7', [7000]],
    ['0', [2000]],
    ['60', [60_000]],
    ['61', []],
    ['Sun, 06 Nov 1994 08:49:37 GMT', [2000]],
    ['-5', [2000]],
    ['soon', [2000]],
  ])('of %p gives delays of %j', async (value, expected) => {
    expect(await delays({ maxRetryAttempts: 1 }, { work: asking(value) })).toEqual(expected);
  });

  it('may be a date', async () => {
    const now = jest.spyOn(Date, 'now').mockReturnValue(Date.UTC(2030, 0, 1));
    const seen = await delays(
      { maxRetryAttempts: 1 },
      { work: asking('Tue, 01 Jan 2030 00:00:09 GMT') },
    );
    now.mockRestore();
    expect(seen).toEqual([9000]);
  });

  it.each([
    { headers: { 'Retry-After': '3' } },
    { response: { status: 429, headers: { 'retry-after': '3' } } },
    { cause: { headers: new Headers({ 'retry-after': '3' }) } },
  ])('is read from an error with %j', async (fields) => {
    expect(await delays({ maxRetryAttempts: 1 }, { work: script(errorWith(fields)) })).toEqual([
      3000,
    ]);
  });

  it.each([
    [{ respectRetryAfter: false }, [2000]],
    [{ maxRetryAfter: '5s' }, []],
    [{ maxDelay: 1, useJitter: true }, [7000]],
    [{ delayGenerator: () => 5 }, [5]],
  ])('of 7 s with %p gives %j', async (retry, expected) => {
    expect(await delays({ maxRetryAttempts: 1, ...retry }, { work: asking('7') })).toEqual(
      expected,
    );
  });
});

describe('retry', () => {
  it('waits out each delay, numbers the attempts and stops at a success', async () => {
    const { pipeline, clock } = setUp({ retry: true });
    const work = script(boom, boom, (context) => context.attemptNumber);
    const call = start(pipeline, work);
    await clock.advance(3999);
    expect(work).toHaveBeenCalledTimes(2);
    await clock.advance(1);
    expect(call.outcome).toEqual({ ok: true, result: 2 });
  });

  it('tells onRetry the outcome, attempt, delay and duration', async () => {
    const onRetry = jest.fn();
    const { pipeline, clock, after } = setUp({ retry: { backoffType: 'linear', onRetry } });
    start(pipeline, () => after(30)().then(fail));
    await clock.advance(20_000);
    expect(onRetry.mock.calls.flat()).toMatchObject(
      [0, 1, 2].map((n) => ({
        attemptNumber: n,
        retryDelay: 2000 * (n + 1),
        duration: 30,
        outcome: { error: boom },
      })),
    );
  });

  it('releases retried results and returns the last intact', async () => {
    const { pipeline } = setUp({
      retry: { maxRetryAttempts: 5, delay: 0, shouldHandle: () => true },
    });
    const results = Array.from({ length: 6 }, disposable);
    expect(await pipeline.execute(script(...results))).toBe(results[5]);
    expect(results.map(disposals)).toEqual([1, 1, 1, 1, 1, 0]);
  });

  it('reports a handled attempt as a warning, and a handled last one as an error', async () => {
    const { pipeline, events } = setUp({ retry: { maxRetryAttempts: 1, delay: 0 } });
    await errorOf(pipeline, fail);
    await pipeline.execute(() => 1);
    expect(events('ExecutionAttempt').map((it) => it.severity)).toEqual([
      'Warning',
      'Error',
      'Information',
    ]);
  });

  it.each([
    ['attempt', hang],
    ['backoff', fail],
  ])('ends at once on an abort during the %s', async (_, step) => {
    const { pipeline, clock } = setUp({ retry: { delay: '10s' } });
    const controller = new AbortController();
    const work = script(step);
    const call = start(pipeline, work, { signal: controller.signal });
    await clock.advance(1);
    controller.abort('left');
    await flush();
    expect(call.outcome).toEqual({ ok: false, error: 'left' });
    expect(clock.pendingTimers).toBe(0);
    await clock.advance(60_000);
    expect(work).toHaveBeenCalledTimes(1);
  });

  it('gives each attempt a fresh timeout', async () => {
    const { pipeline, clock, after } = setUp({
      totalTimeout: '5s',
      retry: { delay: 0 },
      timeout: '1s',
    });
    const call = start(pipeline, script(hang, after(999, 'paid')));
    await clock.advance(1999);
    expect(call.outcome).toEqual({ ok: true, result: 'paid' });
  });

  it('skips a wait that cannot fit in the total timeout', async () => {
    const { pipeline, clock } = setUp({ totalTimeout: '5s', retry: { delay: '3s' } });
    const call = start(pipeline, fail);
    await clock.advance(3000);
    expect(call.outcome).toEqual({ ok: false, error: boom });
  });

  it('sees the timeout of another pipeline through its signal', async () => {
    const { pipeline: outer, clock } = setUp({ timeout: '1s' });
    const inner = createPipeline({ retry: true }, { clock });
    expect(await errorOf(outer, ({ signal }) => inner.execute(fail, { signal }))).toBe(boom);
  });

  it('awaits onRetry, until an outer timeout interrupts it', async () => {
    const { pipeline, clock } = setUp({ totalTimeout: 100, retry: { delay: 0, onRetry: hang } });
    const work = script(boom);
    const call = start(pipeline, work);
    await clock.advance(100);
    expect(call.outcome.error).toBeInstanceOf(TimeoutRejectedError);
    expect(work).toHaveBeenCalledTimes(1);
  });

  it('lets the event loop turn during endless instant retries', async () => {
    const controller = new AbortController();
    void flush().then(() => controller.abort('enough'));
    const pipeline = createPipeline({ retry: { delay: 0, maxRetryAttempts: Infinity } });
    const work = ({ attemptNumber }) => (attemptNumber < 10_000 ? fail() : 'starved');
    expect(await errorOf(pipeline, work, { signal: controller.signal })).toBe('enough');
  });
});

describe('retry budget', () => {
  async function retriesOf(pipeline, calls) {
    const work = script(boom);
    for (let i = 0; i < calls; i++) await errorOf(pipeline, work);
    return work.mock.calls.length - calls;
  }

  it('caps retries as a share of first attempts', async () => {
    const { pipeline, events } = setUp({ retry: { delay: 0, budget: { minPerSecond: 0 } } });
    expect(await retriesOf(pipeline, 50)).toBe(10);
    expect(events('OnBudgetExhausted')).toHaveLength(50);
  });

  it('keeps a reserve for light traffic, which returns with the window', async () => {
    const { pipeline, clock } = setUp({
      retry: { delay: 0, budget: { ratio: 0, minPerSecond: 1, window: '2s' } },
    });
    expect(await retriesOf(pipeline, 5)).toBe(2);
    await clock.advance(2000);
    expect(await retriesOf(pipeline, 5)).toBe(2);
  });

  it('is off unless given', async () => {
    expect(await retriesOf(setUp({ retry: { delay: 0 } }).pipeline, 100)).toBe(300);
  });
});
