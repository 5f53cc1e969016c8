import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { lastValueFrom, NEVER, Observable, of, Subject, throwError, toArray } from 'rxjs';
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
  thrower,
} from '../../support/calls.js';
import { flush } from '../../support/clock.js';

const contexts = (work) => work.mock.calls.map(([context]) => context);
const aborted = (work) => contexts(work).map(({ signal }) => signal.aborted);
async function microtasks(count) {
  for (let i = 0; i < count; i++) await null;
}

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

describe('the outcome', () => {
  const [a, b, c, d] = ['A', 'B', 'C', 'D'].map((message) => new Error(message));

  it('is the first success, with onHedging told of each hedge and not awaited', async () => {
    const onHedging = script(hang);
    const { pipeline, events } = setUp({
      hedging: { delay: Infinity, maxHedgedAttempts: 4, onHedging },
    });
    expect(await pipeline.execute(script(a, b, c, 'ok'))).toBe('ok');
    expect(contexts(onHedging).map((it) => it.attemptNumber)).toEqual([1, 2, 3]);
    expect(events('OnHedging')).toHaveLength(3);
  });

  it("is the primary's when all fail", async () => {
    const { pipeline } = setUp({ hedging: { maxHedgedAttempts: 3 } });
    expect(await errorOf(pipeline, script(a, b, c, d))).toBe(a);
  });

  it('is the first unhandled error', async () => {
    const shouldHandle = ({ outcome }) => outcome.error !== d;
    const { pipeline } = setUp({ hedging: { maxHedgedAttempts: 3, shouldHandle } });
    expect(await errorOf(pipeline, script(a, b, c, d))).toBe(d);
  });

  it('is a client error, unhedged', async () => {
    const missing = errorWith({ status: 404 });
    expect(await errorOf(setUp({ hedging: true }).pipeline, script(missing, 'ok'))).toBe(missing);
  });

  it('does not depend on onHedging', async () => {
    const { pipeline, events } = setUp({ hedging: { onHedging: thrower(boom) } });
    expect(await pipeline.execute(script(a, 'ok'))).toBe('ok');
    expect(events('ObserverFailed')).toMatchObject([{ error: boom }]);
  });

  it.each(['delay', 'shouldHandle'])('is the error of a %s that throws', async (option) => {
    const { pipeline } = setUp({ hedging: { delay: 0, [option]: thrower(boom) } });
    const work = script(hang, 'ok');
    expect(await errorOf(pipeline, work)).toBe(boom);
    expect(aborted(work)[0]).toBe(true);
  });
});

describe('attempts', () => {
  it('have their own signals, so the timeout of one spares the other', async () => {
    const { pipeline, clock, after } = setUp({ hedging: { delay: 50 }, timeout: 100 });
    const work = script(hang, after(60, 'second'));
    const call = start(pipeline, work);
    await clock.advance(1000);
    expect(call.outcome.result).toBe('second');
    expect(aborted(work)).toEqual([true, false]);
    expect(new Set(contexts(work).map((it) => it.idempotencyKey)).size).toBe(1);
  });

  it('that fail together at a delay of 0 are each followed by a hedge', async () => {
    const { pipeline } = setUp({ hedging: { delay: 0, maxHedgedAttempts: 4 } });
    expect(await pipeline.execute(script(boom, boom, hang, hang, 'ok'))).toBe('ok');
  });

  it("have their own properties, and only the winner's reach the caller", async () => {
    const properties = new Map([['given', 1]]);
    await setUp({ hedging: true }).pipeline.execute(
      script(
        (context) => (context.properties.set('loser', 1), fail()),
        (context) => context.properties.set('winner', [...context.properties.keys()]),
      ),
      { properties },
    );
    expect(Object.fromEntries(properties)).toEqual({ given: 1, winner: ['given'] });
  });

  it('that lose are not awaited, and their late results are released', async () => {
    const { pipeline, clock, after } = setUp({ hedging: true });
    const [slow, fast] = [disposable(), disposable()];
    const call = start(pipeline, script(after(86_400_000, slow), fast));
    await clock.advance('2s');
    expect(call.outcome.result).toBe(fast);
    await clock.advance('1d');
    expect([slow, fast].map(disposals)).toEqual([1, 0]);
  });

  async function loseNarrowly(inner) {
    for (let lag = 0; lag < 25; lag++) {
      const { pipeline } = setUp({ hedging: { delay: 0 }, ...inner });
      const results = [disposable(), disposable()];
      const gate = flush();
      const winner = await pipeline.execute(async ({ attemptNumber }) => {
        await gate;
        await microtasks(attemptNumber * lag);
        return results[attemptNumber];
      });
      await flush();
      expect(winner).toBe(results[0]);
      expect([lag, ...results.map(disposals)]).toEqual([lag, 0, 1]);
    }
  }

  it('that lose by a few microtasks are released', () => loseNarrowly({}));

  // A known fault: the inner timeout has claimed the result, so it is taken for one that a caller holds.
  it('that lose by a few microtasks are released under a timeout', () =>
    loseNarrowly({ timeout: '1s' }));

  it('do not release a result that the winner gave too', async () => {
    const result = disposable();
    const shared = flush().then(() => result);
    await setUp({ hedging: { delay: 0 } }).pipeline.execute(() => shared);
    await flush();
    expect(disposals(result)).toBe(0);
  });

  it('all end with the caller, leaving no listener and no later hedge', async () => {
    const { pipeline, clock } = setUp({ hedging: { delay: 10, maxHedgedAttempts: 5 } });
    const caller = new AbortController();
    const work = script(hang);
    const call = start(pipeline, work, { signal: caller.signal });
    await clock.advance(10);
    caller.abort(boom);
    await clock.advance(1000);
    expect(call.outcome.error).toBe(boom);
    expect(aborted(work)).toEqual([true, true]);
    expect(getEventListeners(caller.signal, 'abort')).toEqual([]);
  });

  it("run in the caller's async context", async () => {
    const { pipeline, clock } = setUp({ hedging: true });
    const storage = new AsyncLocalStorage();
    const call = storage.run('mine', () =>
      start(
        pipeline,
        script(hang, () => storage.getStore()),
      ),
    );
    await clock.advance('2s');
    expect(call.outcome.result).toBe('mine');
  });

  it('that lose while queued do not turn a later timeout into a refusal', async () => {
    const { pipeline, clock, after } = setUp((builder) =>
      builder
        .addTimeout(100)
        .addRetry({ delay: 0, shouldHandle: () => true })
        .addHedging({ delay: script(0, Infinity) })
        .addRateLimiter({ permitLimit: 1, window: 50, queueLimit: 1 }),
    );
    const work = script(after(10), hang);
    const call = start(pipeline, work);
    await clock.advance(100);
    expect(work).toHaveBeenCalledTimes(2);
    expect(call.outcome.error).toMatchObject({ code: 'TIMEOUT', queued: false });
  });
});

describe('actionGenerator', () => {
  it('replaces the call, or wraps it', async () => {
    const run = (actionGenerator) =>
      setUp({ hedging: { actionGenerator } }).pipeline.execute(script(boom, 'again'));
    expect(await run(() => (context) => `replica ${context.attemptNumber}`)).toBe('replica 1');
    expect(
      await run(
        ({ callback }) =>
          async () =>
            `${await callback()}!`,
      ),
    ).toBe('again!');
  });

  it('may decline at a delay of 0 without spinning', async () => {
    const { pipeline, clock, after } = setUp({
      hedging: { delay: 0, actionGenerator: () => null },
    });
    const call = start(pipeline, () => after(10)().then(fail));
    await clock.advance(10);
    expect(call.outcome.error).toBe(boom);
  });

  it('fails only its own attempt when it throws, and skips onHedging', async () => {
    const actionGenerator = script(new Error('no replica'), () => () => 'third');
    const { pipeline, events } = setUp({ hedging: { maxHedgedAttempts: 2, actionGenerator } });
    expect(await pipeline.execute(fail)).toBe('third');
    expect(events('OnHedging')).toMatchObject([{ attemptNumber: 2 }]);
  });

  it('starts nothing if the answer came while it was thinking', async () => {
    const action = script('hedge');
    const { pipeline, clock, after } = setUp({
      hedging: { delay: 10, actionGenerator: () => after(20, action)() },
    });
    const call = start(pipeline, after(20, 'primary'));
    await clock.advance(30);
    expect(call.outcome.result).toBe('primary');
    expect(action).not.toHaveBeenCalled();
  });
});

describe('the budget', () => {
  it('caps hedges as a share of calls', async () => {
    const { pipeline } = setUp({ hedging: { budget: { ratio: 0.2, minPerSecond: 0 } } });
    const work = script(boom);
    for (let i = 0; i < 20; i++) expect(await errorOf(pipeline, work)).toBe(boom);
    expect(work).toHaveBeenCalledTimes(24);
  });

  it('is not polled for as long as a call hangs', async () => {
    const { pipeline, clock, events } = setUp({
      hedging: { delay: 5, budget: { ratio: 0, minPerSecond: 0 } },
    });
    start(pipeline, hang);
    await clock.advance(500);
    expect(events('OnBudgetExhausted')).toHaveLength(1);
  });
});

describe('an Observable', () => {
  const all = (source) => lastValueFrom(source.pipe(toArray()));

  it('fails over before its first value, and not after', async () => {
    const { pipeline } = setUp({ hedging: true });
    expect(
      await all(
        pipeline.observe(
          script(
            throwError(() => boom),
            of(1, 2),
          ),
        ),
      ),
    ).toEqual([1, 2]);
    const broken = new Observable((to) => (to.next(1), to.error(boom)));
    await expect(all(pipeline.observe(script(broken, of(2))))).rejects.toBe(boom);
  });

  it("may be a hedge's action", async () => {
    const { pipeline } = setUp({ hedging: { delay: 0, actionGenerator: () => () => of(1, 2) } });
    expect(await all(pipeline.observe(() => NEVER))).toEqual([1, 2]);
  });

  it.each([{}, { timeout: '1s' }])('is never spliced from two attempts, with %p', async (inner) => {
    for (let lag = 0; lag < 25; lag++) {
      const { pipeline } = setUp({ hedging: { delay: 0 }, ...inner });
      const [a, b] = [new Subject(), new Subject()];
      const seen = [];
      const subscription = pipeline.observe(script(a, b)).subscribe((value) => seen.push(value));
      await flush();
      a.next('a1');
      await microtasks(lag);
      b.next('b1');
      await flush();
      a.next('a2');
      b.next('b2');
      expect([lag, seen, b.observed]).toEqual([lag, ['a1', 'a2'], false]);
      subscription.unsubscribe();
      expect(a.observed).toBe(false);
    }
  });
});
