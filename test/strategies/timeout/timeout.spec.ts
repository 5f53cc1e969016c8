import { TimeoutRejectedError } from 'nestjs-resilience-pipelines/core';
import { boom, errorOf, fail, hang, script, setUp, start, thrower } from '../../support/calls.js';
import { flush } from '../../support/clock.js';

describe.each(['timeout', 'totalTimeout'])('%s', (kind) => {
  it.each([
    [true, 30_000],
    [250, 250],
    ['1.5s', 1500],
    [{ timeout: '2m' }, 120_000],
    [async () => '1s', 1000],
  ])(
    'of %p releases the caller at %d ms, though the work ignores its signal',
    async (options, ms) => {
      const { pipeline, clock } = setUp({ [kind]: options });
      const work = script(hang);
      const call = start(pipeline, work);
      await clock.advance(ms - 1);
      expect(call.outcome).toBeUndefined();
      await clock.advance(1);
      expect(call.outcome.error).toBeInstanceOf(TimeoutRejectedError);
      expect(call.outcome.error).toMatchObject({ code: 'TIMEOUT', timeout: ms, pipeline: 'shop' });
      expect(work.mock.calls[0][0].signal.reason).toBe(call.outcome.error);
    },
  );

  it.each([Infinity, () => 0, () => -1])('of %p sets no limit', async (timeout) => {
    const { pipeline, clock, after } = setUp({ [kind]: timeout });
    const call = start(pipeline, after(1e12, 'done'));
    await clock.advance(1e12);
    expect(call.outcome.result).toBe('done');
  });

  it('tells onTimeout without waiting for it', async () => {
    const onTimeout = script(hang);
    const { pipeline, clock, events } = setUp({ [kind]: { timeout: 10, onTimeout } });
    const call = start(pipeline, hang, { operationKey: 'pay' });
    await clock.advance(10);
    expect(call.outcome.ok).toBe(false);
    expect(onTimeout.mock.calls.flat()).toMatchObject([
      { timeout: 10, context: { operationKey: 'pay' } },
    ]);
    expect(events('OnTimeout')).toMatchObject([{ severity: 'Error', timeout: 10 }]);
  });

  it('fails the call when its function throws', async () => {
    expect(await errorOf(setUp({ [kind]: thrower(boom) }).pipeline, hang)).toBe(boom);
  });
});

it('aborts only the call that timed out, and never one that succeeded', async () => {
  const { pipeline, clock, after } = setUp({ timeout: 100 });
  const signals = [];
  const call = (work) => start(pipeline, ({ signal }) => (signals.push(signal), work()));
  call(hang);
  await clock.advance(50);
  call(after(75));
  await clock.advance(50);
  call(after(1));
  await clock.advance(1000);
  expect(signals.map((signal) => signal.aborted)).toEqual([true, false, false]);
});

it("reports the timeout rather than the work's own reaction to the abort", async () => {
  const { pipeline, clock } = setUp({ timeout: 10 });
  const call = start(
    pipeline,
    ({ signal }) => new Promise((_, reject) => (signal.onabort = () => reject(boom))),
  );
  await clock.advance(10);
  expect(call.outcome.error).toBeInstanceOf(TimeoutRejectedError);
});

it('stops inner retries and timers when the total timeout passes', async () => {
  const { pipeline, clock } = setUp({
    totalTimeout: 250,
    retry: { delay: 0, maxRetryAttempts: 9 },
    timeout: 100,
  });
  const work = script(hang);
  const call = start(pipeline, work);
  await clock.advance(250);
  expect(call.outcome.error.timeout).toBe(250);
  expect(work).toHaveBeenCalledTimes(3);
  expect(clock.pendingTimers).toBe(0);
});

describe('a timeout', () => {
  it.each([
    ['timeout', 'Timeout'],
    ['totalTimeout', 'TotalTimeout'],
  ])('under %s reports as %s', async (kind, strategy) => {
    const { pipeline, clock, events } = setUp({ [kind]: 10 });
    start(pipeline, hang);
    await clock.advance(10);
    expect(events('OnTimeout')).toMatchObject([{ strategy, severity: 'Error', timeout: 10 }]);
  });

  it('gives its function the context of the call', async () => {
    const { pipeline, clock } = setUp({ timeout: ({ context }) => context.properties.get('ms') });
    const call = start(pipeline, hang, { properties: { ms: 7 } });
    await clock.advance(7);
    expect(call.outcome.error.timeout).toBe(7);
  });

  it('starts no work for a caller who left while its length was being worked out', async () => {
    const caller = new AbortController();
    const { pipeline } = setUp({ timeout: async () => (caller.abort(boom), 10) });
    const work = script(1);
    expect(await errorOf(pipeline, work, { signal: caller.signal })).toBe(boom);
    await flush();
    expect(work).not.toHaveBeenCalled();
  });

  it.each([0, 1, 2])(
    'reaches the hedged attempts still running after attempt %d has failed',
    async (failing) => {
      const { pipeline, clock, after } = setUp({
        totalTimeout: 50,
        hedging: { delay: 1, maxHedgedAttempts: 2 },
      });
      const signals = [];
      start(pipeline, ({ signal, attemptNumber }) => {
        signals.push(signal);
        return attemptNumber === failing ? after(10)().then(fail) : hang();
      });
      await clock.advance(50);
      expect(signals.map(({ reason }) => reason?.code)).toEqual(
        [0, 1, 2].map((attempt) => (attempt === failing ? undefined : 'TIMEOUT')),
      );
    },
  );
});
