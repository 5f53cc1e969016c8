import { jest } from '@jest/globals';
import { BrokenCircuitError, BulkheadRejectedError } from 'nestjs-resilience-pipelines/core';
import {
  boom,
  errorOf,
  errorWith,
  fail,
  hang,
  script,
  setUp,
  start,
  thrower,
} from '../../support/calls.js';

const ok = () => 'ok';
const breaker = (circuitBreaker) => setUp({ circuitBreaker });

/** Makes one call for each letter: `s` succeeds and `f` fails. */
async function play(pipeline, letters) {
  for (const letter of letters) await pipeline.executeOutcome(letter === 's' ? ok : fail);
  return pipeline.circuitState;
}

async function opened(options = {}) {
  const parts = breaker({ consecutiveFailures: 1, ...options });
  await play(parts.pipeline, 'f');
  return parts;
}

async function halfOpen(options = {}) {
  const parts = await opened(options);
  await parts.clock.advance(options.breakDuration ?? 5000);
  return parts;
}

describe('a closed circuit', () => {
  it.each([
    [10, 0, 'closed'],
    [9, 1, 'open'],
    [8, 2, 'open'],
    [9, 2, 'open'],
    [8, 1, 'closed'],
    [10, 1, 'closed'],
  ])(
    'after %d successes and %d failures is %s, at 10%% of at least 10',
    async (good, bad, state) => {
      const { pipeline } = breaker({ minimumThroughput: 10 });
      expect(await play(pipeline, 's'.repeat(good) + 'f'.repeat(bad))).toBe(state);
    },
  );

  it('needs 100 calls by default, and is tripped only by a failure', async () => {
    const { pipeline } = breaker({ failureRatio: 0.5 });
    expect(await play(pipeline, 'f'.repeat(99) + 's')).toBe('closed');
    expect(await errorOf(pipeline, fail)).toBe(boom);
    expect(pipeline.circuitState).toBe('open');
  });

  /** Whether one more failure at `readAt` finds exactly these counts in a window of 10 s. */
  async function expectCounts(history, readAt, total, failures) {
    const breakDuration = jest.fn(() => 1000);
    const { pipeline, clock } = breaker({
      samplingDuration: '10s',
      minimumThroughput: total + 1,
      failureRatio: (failures + 1) / (total + 1),
      breakDuration,
    });
    for (const [at, letters] of history.filter(([at]) => at < readAt)) {
      await clock.advance(at - clock.now());
      await play(pipeline, letters);
    }
    await clock.advance(readAt - clock.now());
    breakDuration.mockClear();
    await play(pipeline, 'f');
    expect(breakDuration.mock.calls.flat()).toMatchObject([
      { failureCount: failures + 1, failureRate: (failures + 1) / (total + 1) },
    ]);
  }

  it.each([
    [2000, 2, 1],
    [4000, 4, 2],
    [8000, 8, 2],
    [10_000, 8, 1],
    [12_000, 6, 0],
  ])('at %d ms remembers %d calls and %d failures', (at, total, failures) =>
    expectCounts(
      [
        [0, 'sf'],
        [2000, 'sf'],
        [4000, 'ss'],
        [6000, 'ss'],
        [8000, 'ss'],
      ],
      at,
      total,
      failures,
    ),
  );

  it.each([
    [10_000, 9],
    [11_000, 8],
  ])('at %d ms remembers %d of ten calls a second apart', (at, total) =>
    expectCounts(
      Array.from({ length: 10 }, (_, second) => [second * 1000, 's']),
      at,
      total,
      0,
    ),
  );

  it.each([
    [9999, 2],
    [10_000, 0],
    [10_001, 0],
  ])('at %d ms remembers %d calls from the start', (at, total) =>
    expectCounts([[0, 'ss']], at, total, 0),
  );

  it('counts consecutive failures, which a success or a client error resets', async () => {
    const { pipeline } = breaker({ consecutiveFailures: 3 });
    await play(pipeline, 'ffsff');
    await errorOf(pipeline, script(errorWith({ status: 404 })));
    expect(await play(pipeline, 'ff')).toBe('closed');
    expect(await play(pipeline, 'f')).toBe('open');
  });

  it('counts a refusal neither way', async () => {
    const { pipeline } = breaker({ consecutiveFailures: 2 });
    await play(pipeline, 'f');
    await errorOf(pipeline, thrower(new BulkheadRejectedError()));
    expect(pipeline.circuitState).toBe('closed');
    expect(await play(pipeline, 'f')).toBe('open');
  });

  it.each([
    [99, 'closed'],
    [100, 'open'],
  ])('returns a success of %d ms and is then %s, when 100 is slow', async (ms, state) => {
    const { pipeline, clock, after } = breaker({ consecutiveFailures: 1, slowCallDuration: 100 });
    const call = start(pipeline, after(ms, 'late'));
    await clock.advance(ms);
    expect([call.outcome.result, pipeline.circuitState]).toEqual(['late', state]);
  });

  it('has counted an outer timeout by the time the caller hears of it', async () => {
    const { pipeline, clock } = setUp(
      { totalTimeout: 100, circuitBreaker: { consecutiveFailures: 1 } },
      { onEvent: undefined },
    );
    const state = pipeline.execute(hang).catch(() => pipeline.circuitState);
    await clock.advance(100);
    expect(await state).toBe('open');
  });
});

describe('an open circuit', () => {
  it('refuses with the time left and the cause, and holds no timer', async () => {
    const { pipeline, clock } = await opened();
    await clock.advance(1200);
    const work = script('ok');
    const error = await errorOf(pipeline, work);
    expect(error).toBeInstanceOf(BrokenCircuitError);
    expect(error).toMatchObject({
      code: 'CIRCUIT_OPEN',
      pipeline: 'shop',
      retryAfter: 3800,
      cause: boom,
    });
    expect(work).not.toHaveBeenCalled();
    expect(clock.pendingTimers).toBe(0);
  });

  it('drops the outcomes of calls from before the break', async () => {
    const { pipeline, clock, after } = breaker({ consecutiveFailures: 1 });
    start(pipeline, after(6000));
    start(pipeline, () => after(8000)().then(fail));
    await play(pipeline, 'f');
    await clock.advance(5000);
    start(pipeline, after(2000));
    await clock.advance(1000);
    expect(pipeline.circuitState).toBe('half-open');
    await clock.advance(2000);
    expect(pipeline.circuitState).toBe('closed');
  });

  it('can break for longer each time, and starts afresh once closed', async () => {
    const { pipeline, clock, events } = await opened({
      breakDuration: async ({ halfOpenAttempts }) => 1000 * 2 ** halfOpenAttempts,
    });
    for (const [wait, letters] of [
      [1000, 'f'],
      [2000, 'f'],
      [4000, 'sf'],
    ]) {
      await clock.advance(wait);
      await play(pipeline, letters);
    }
    expect(events('OnCircuitOpened').map((it) => it.breakDuration)).toEqual([
      1000, 2000, 4000, 1000,
    ]);
  });

  it('recovers after a breakDuration function throws', async () => {
    const mistake = new Error('mistake');
    const { pipeline, clock } = breaker({
      consecutiveFailures: 1,
      breakDuration: thrower(mistake),
    });
    expect(await errorOf(pipeline, fail)).toBe(mistake);
    await clock.advance(5000);
    expect(await play(pipeline, 's')).toBe('closed');
  });
});

describe('a half-open circuit', () => {
  it.each([1, 3])('lets %d of 100 simultaneous calls through', async (halfOpenProbes) => {
    const { pipeline, clock } = await halfOpen({ halfOpenProbes });
    expect(pipeline.circuitState).toBe('half-open');
    const work = script(hang);
    const calls = Array.from({ length: 100 }, () => start(pipeline, work));
    await clock.advance(0);
    expect(work).toHaveBeenCalledTimes(halfOpenProbes);
    expect(calls.filter((it) => it.outcome?.error instanceof BrokenCircuitError)).toHaveLength(
      100 - halfOpenProbes,
    );
  });

  it.each([
    ['ss', 'half-open'],
    ['sss', 'closed'],
    ['ssf', 'open'],
  ])('after %s of three probes is %s', async (letters, state) => {
    expect(await play((await halfOpen({ halfOpenProbes: 3 })).pipeline, letters)).toBe(state);
  });

  it('starts a whole new break when the probe fails', async () => {
    const { pipeline, clock } = await halfOpen();
    await play(pipeline, 'f');
    await clock.advance(1);
    expect((await errorOf(pipeline, ok)).retryAfter).toBe(4999);
  });

  it('closes when the probe meets a client error', async () => {
    const { pipeline } = await halfOpen();
    await errorOf(pipeline, script(errorWith({ status: 404 })));
    expect(pipeline.circuitState).toBe('closed');
  });

  it('has freed an aborted probe by the time the caller hears of it', async () => {
    const { pipeline, clock } = setUp(
      { circuitBreaker: { consecutiveFailures: 1 } },
      { onEvent: undefined },
    );
    await play(pipeline, 'f');
    await clock.advance(5000);
    const controller = new AbortController();
    const again = pipeline
      .execute(hang, { signal: controller.signal })
      .catch(() => pipeline.execute(ok));
    controller.abort();
    expect(await again).toBe('ok');
  });

  it('frees the probe when shouldHandle throws', async () => {
    const mistake = new Error('mistake');
    const { pipeline } = await halfOpen({ shouldHandle: script(true, mistake, false) });
    expect(await errorOf(pipeline, ok)).toBe(mistake);
    expect(await play(pipeline, 's')).toBe('closed');
  });

  it.each([
    [{}, 10_000],
    [{ breakDuration: 60_000 }, 60_000],
    [{ probeTimeout: '1s' }, 1000],
  ])('with %j replaces a hung probe after %d ms', async (options, ms) => {
    const { pipeline, clock } = await halfOpen(options);
    start(pipeline, hang);
    await clock.advance(ms - 1);
    expect(await play(pipeline, 's')).toBe('half-open');
    await clock.advance(1);
    expect(await play(pipeline, 's')).toBe('closed');
  });

  it('tells its observers of each change, without waiting for them', async () => {
    const [onOpened, onHalfOpened, onClosed] = [script(hang), script(hang), script(hang)];
    const { pipeline } = await halfOpen({ onOpened, onHalfOpened, onClosed });
    await play(pipeline, 's');
    expect(onOpened.mock.calls.flat()).toMatchObject([
      { outcome: { error: boom }, breakDuration: 5000, isManual: false },
    ]);
    expect(onHalfOpened).toHaveBeenCalledTimes(1);
    expect(onClosed.mock.calls.flat()).toMatchObject([
      { outcome: { result: 'ok' }, isManual: false },
    ]);
  });
});
