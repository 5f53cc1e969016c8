import { jest } from '@jest/globals';
import { TimeoutRejectedError } from 'nestjs-resilience-pipelines/core';
import { boom, fail, hang, setUp, start, thrower } from '../../support/calls.js';
import { flush } from '../../support/clock.js';

async function halfOpen(options = {}, others = {}) {
  const app = setUp({
    circuitBreaker: { consecutiveFailures: 1, breakDuration: '5s', ...options },
    ...others,
  });
  await app.pipeline.executeOutcome(fail);
  await app.clock.advance('5s');
  return app;
}

describe('a half-open circuit', () => {
  it.each([1, 3])(
    'closes on %d probes that are slower than probeTimeout',
    async (halfOpenProbes) => {
      const { pipeline, clock, after } = await halfOpen({ halfOpenProbes });
      for (let second = 0; second < 25 + halfOpenProbes - 1; second++) {
        expect(pipeline.circuitState).toBe('half-open');
        start(pipeline, after(25_000));
        await clock.advance('1s');
      }
      expect(pipeline.circuitState).toBe('closed');
    },
  );

  it('is not closed by a probe from an earlier break', async () => {
    const { pipeline, clock, after } = await halfOpen();
    start(pipeline, after(20_000));
    await clock.advance('10s');
    await pipeline.executeOutcome(fail);
    await clock.advance('5s');
    start(pipeline, hang);
    await clock.advance('5s');
    expect(pipeline.circuitState).toBe('half-open');
  });

  describe('whose probe calls through the same circuit', () => {
    const wrap = (cause) => Promise.reject(new Error('could not get a token', { cause }));

    it.each([
      ['at once', (inner) => inner()],
      ['in a fan-out', (inner) => Promise.all([inner(), inner(), inner()])],
      ['and wraps the refusal', (inner) => inner().catch(wrap)],
      ['later, in a race', (inner) => flush().then(() => Promise.any([inner(), inner()]))],
      ['and hides the refusal', (inner) => inner().catch(fail)],
    ])('%s closes on the next call', async (_, outer) => {
      const { pipeline } = await halfOpen({ shouldHandle: ({ outcome }) => !outcome.ok });
      const call = () =>
        pipeline.executeOutcome(() => outer(() => pipeline.execute(() => 'token')));
      expect((await call()).ok).toBe(false);
      await call();
      expect(pipeline.circuitState).toBe('closed');
    });

    it("closes although the pipeline's fallback hides the refusal", async () => {
      const { pipeline } = await halfOpen({}, { fallback: { value: null } });
      const call = () =>
        pipeline.execute(async () => (await pipeline.execute(() => ({ id: 7 }))).id);
      expect([await call(), await call(), pipeline.circuitState]).toEqual([null, 7, 'closed']);
    });

    it('closes under traffic that competes for the added places', async () => {
      const { pipeline, clock, after } = await halfOpen();
      const outer = () => after(100)().then(() => pipeline.execute(after(10)));
      for (let ms = 0; ms < 1000; ms++) {
        start(pipeline, outer);
        await clock.advance(1);
      }
      expect(pipeline.circuitState).toBe('closed');
    });

    it('opens again if the dependency is still down, and keeps the place for the next probe', async () => {
      const { pipeline, clock } = await halfOpen();
      const inner = jest.fn(fail);
      const call = () => pipeline.executeOutcome(() => pipeline.execute(inner));
      await call();
      await call();
      expect([inner.mock.calls.length, pipeline.circuitState]).toEqual([1, 'open']);
      await clock.advance('5s');
      const work = jest.fn(hang);
      for (let count = 0; count < 5; count++) start(pipeline, work);
      expect(work).toHaveBeenCalledTimes(2);
    });

    it("adds no place for another circuit's refusal", async () => {
      const [{ pipeline }, other] = [await halfOpen(), await halfOpen()];
      start(other.pipeline, hang);
      await pipeline.executeOutcome(() => other.pipeline.execute(() => 'ok'));
      const work = jest.fn(hang);
      for (let count = 0; count < 5; count++) start(pipeline, work);
      expect(work).toHaveBeenCalledTimes(1);
    });
  });
});

describe('outcomes that settle in one turn', () => {
  const failed = ({ outcome }) => !outcome.ok;
  /** Its verdicts on failures all come after those on successes. */
  const uneven = async (args) => (failed(args) ? flush().then(() => true) : false);
  const stateAfter = async (works, shouldHandle, others = {}) => {
    const { pipeline } = setUp({
      circuitBreaker: { consecutiveFailures: 3, shouldHandle },
      ...others,
    });
    await Promise.all(works.map((work) => pipeline.executeOutcome(work)));
    return pipeline.circuitState;
  };
  const ok = () => 'ok';

  describe.each([
    ['the default', undefined],
    ['a predicate', failed],
    ['an async predicate', uneven],
  ])('count in that order under %s', (_, shouldHandle) => {
    it.each([
      ['rejections', fail, {}],
      ['throws', thrower(boom), {}],
      ['rejections under a timeout', fail, { timeout: '1s' }],
    ])('for %s', async (_, bad, others) => {
      expect(await stateAfter([bad, ok, bad, ok, bad, ok], shouldHandle, others)).toBe('closed');
      expect(await stateAfter([ok, bad, bad, bad, ok, ok], shouldHandle, others)).toBe('open');
    });
  });

  it('keep no caller waiting for a verdict that never comes, and count without it', async () => {
    const shouldHandle = ({ outcome }) => (outcome.ok ? hang() : true);
    const { pipeline, clock } = setUp({ circuitBreaker: { consecutiveFailures: 2, shouldHandle } });
    start(pipeline, ok);
    expect((await pipeline.executeOutcome(fail)).error).toBe(boom);
    await clock.advance('1s');
    await pipeline.executeOutcome(fail);
    expect(pipeline.circuitState).toBe('open');
  });
});

describe.each(['timeout', 'totalTimeout'])("a breaker's shouldHandle, on a %s", (key) => {
  it.each([
    [false, 'closed'],
    [true, 'open'],
  ])('is asked, and obeyed when it says %s', async (answer, state) => {
    const shouldHandle = jest.fn(async (_args) => answer);
    const { pipeline, clock } = setUp({
      circuitBreaker: { consecutiveFailures: 1, shouldHandle },
      [key]: 100,
    });
    start(pipeline, hang);
    await clock.advance(100);
    expect(shouldHandle.mock.calls).toMatchObject([
      [{ outcome: { error: expect.any(TimeoutRejectedError) } }],
    ]);
    expect(pipeline.circuitState).toBe(state);
  });
});

describe('the circuit of a partition that is not called again', () => {
  async function opened(more = {}) {
    const circuitBreaker = { consecutiveFailures: 1, breakDuration: '2h' };
    // Recorded events would hold the error.
    const app = setUp({ circuitBreaker, ...more }, { onEvent: undefined });
    const request = new WeakRef({});
    const error = () => Object.assign(new Error('refused'), { request: request.deref() });
    await app.pipeline.executeOutcome(() => Promise.reject(error()), { partition: 'gone' });
    async function isKept() {
      for (let i = 0; i < 3; i++) await flush().then(() => globalThis.gc());
      return request.deref() !== undefined;
    }
    return { ...app, isKept };
  }

  it('lets go of its error an hour after its break', async () => {
    const { clock, isKept } = await opened();
    await clock.advance('179m');
    expect(await isKept()).toBe(true);
    await clock.advance('1m');
    expect(await isKept()).toBe(false);
  });

  it('lets go of it when the partition is evicted', async () => {
    const { pipeline, clock, isKept } = await opened({ maxPartitions: 1 });
    await clock.advance('2h');
    await pipeline.execute(() => 1, { partition: 'other' });
    expect(await isKept()).toBe(false);
  });
});
