import { createPipeline } from 'nestjs-resilience-pipelines/core';
import { boom, fail, hang, script, setUp, start } from '../../support/calls.js';
import { flush } from '../../support/clock.js';

describe("a timeout's abort", () => {
  it('reaches the signal of every attempt that is running', async () => {
    const { pipeline, clock } = setUp({
      totalTimeout: 100,
      hedging: { delay: 10, maxHedgedAttempts: 2 },
    });
    const signals = [];
    start(pipeline, ({ signal }) => (signals.push(signal), hang()));
    await clock.advance(100);
    expect(signals.map(({ reason }) => reason.code)).toEqual(Array(3).fill('TIMEOUT'));
  });

  it("reaches a callback's signal beside the attempt's, also after an attempt was discarded", async () => {
    const signals = [];
    const onRetry = ({ context }) => void signals.push(context.signal, context.signal);
    const { pipeline, clock } = setUp({ totalTimeout: 100, retry: { delay: 1, onRetry } });
    start(
      pipeline,
      ({ signal, attemptNumber }) => (signals.push(signal), attemptNumber ? hang() : fail()),
    );
    await clock.advance(100);
    expect(signals[1]).toBe(signals[2]);
    expect(signals.map(({ reason }) => reason.code ?? reason.name)).toEqual([
      'AbortError',
      ...Array(3).fill('TIMEOUT'),
    ]);
  });
});

it('releases a retried response when a timeout interrupts onRetry', async () => {
  const { pipeline, clock } = setUp({ totalTimeout: 100, retry: { delay: 0, onRetry: hang } });
  const response = new Response('busy', { status: 503 });
  start(pipeline, () => response);
  await clock.advance(100);
  expect(response.bodyUsed).toBe(true);
});

it('holds no timer for a timeout of Infinity', () => {
  const { pipeline, clock } = setUp({ timeout: () => Infinity, totalTimeout: Infinity });
  start(pipeline, hang);
  expect(clock.pendingTimers).toBe(0);
});

it('lends no deadline through a signal whose call has ended', async () => {
  const { pipeline, clock } = setUp({ timeout: 100 });
  const early = await pipeline.execute(({ signal }) => signal);
  const late = (await pipeline.execute((context) => context)).signal;
  const inner = createPipeline({ retry: { delay: 500 } }, { clock });
  const calls = [early, late].map((signal) => start(inner, script(boom, 'ok'), { signal }));
  await clock.advance(500);
  expect(calls.map(({ outcome }) => outcome.result)).toEqual(['ok', 'ok']);
});

it("spares a connection that a caller with a signal was given, when another's comes late", async () => {
  const { pipeline, clock } = setUp({});
  let disposed = 0;
  const connection = { [Symbol.dispose]: () => disposed++ };
  const [staying, leaving] = [new AbortController(), new AbortController()];
  const late = () => new Promise((done) => clock.schedule(() => done(connection), 10));
  start(pipeline, late, { signal: leaving.signal });
  leaving.abort();
  await pipeline.execute(() => connection, { signal: staying.signal });
  await clock.advance(10);
  await flush();
  expect(disposed).toBe(0);
});

describe("the work's signal", () => {
  it('is the same at every reading', async () => {
    const { pipeline } = setUp({ timeout: 10 });
    expect(await pipeline.execute((context) => context.signal === context.signal)).toBe(true);
  });

  it.each(['during', 'after'])(
    'read %s a call, lends no deadline once it has succeeded',
    async (when) => {
      const { pipeline, clock } = setUp({ timeout: 10 });
      const context = await pipeline.execute((it) => (when === 'during' && it.signal, it));
      const later = createPipeline({ retry: { delay: 50 } }, { clock });
      const call = start(later, script(boom, 'ok'), { signal: context.signal });
      await clock.advance(50);
      expect([call.outcome.result, context.signal.aborted]).toEqual(['ok', false]);
    },
  );

  it.each([() => 1, fail])(
    'stays quiet when the caller aborts after the call has ended',
    async (end) => {
      const { pipeline, clock, events } = setUp({ timeout: 10 });
      const caller = new AbortController();
      let signal;
      await pipeline.executeOutcome((it) => (({ signal } = it), end()), { signal: caller.signal });
      caller.abort();
      await clock.advance(10);
      expect([signal.aborted, events('OnTimeout')]).toEqual([false, []]);
    },
  );

  it('says why when another hedged attempt has won', async () => {
    const work = script(hang, 'ok');
    await setUp({ hedging: { delay: 0 } }).pipeline.execute(work);
    expect(work.mock.calls[0][0].signal.reason).toMatchObject({
      name: 'AbortError',
      message: 'Another hedged attempt won',
    });
  });

  it('lends the nearest deadline to a call made with it', async () => {
    const { pipeline, clock } = setUp({ totalTimeout: 100, timeout: () => 1000 });
    const inner = createPipeline({ retry: { delay: 100 } }, { clock });
    const call = start(pipeline, ({ signal }) => inner.execute(fail, { signal }));
    await flush();
    expect(call.outcome.error).toBe(boom);
  });
});
