import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { BrokenCircuitError, createPipeline } from 'nestjs-resilience-pipelines/core';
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
  start as startCall,
  thrower,
} from '../../support/calls.js';
import { flush } from '../../support/clock.js';

const contexts = (work) => work.mock.calls.map(([context]) => context);
const aborted = (work) => contexts(work).map(({ signal }) => signal.aborted);
async function microtasks(count) {
  for (let i = 0; i < count; i++) await null;
}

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

describe('hedging', () => {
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

  it('reports each attempt, and hedges a refusal', async () => {
    const { pipeline, clock, events, after } = setUp({ hedging: { delay: Infinity } });
    await clock.advance(1000);
    start(pipeline, script(new BrokenCircuitError(), after(4, 'ok')));
    await clock.advance(4);
    expect(events('ExecutionAttempt')).toMatchObject([
      { severity: 'Warning', handled: true, attemptNumber: 0, duration: 0 },
      { severity: 'Information', handled: false, attemptNumber: 1, duration: 4 },
    ]);
    expect(events('OnHedging')).toMatchObject([{ severity: 'Warning', attemptNumber: 1 }]);
  });

  it('gives each partition a budget of its own', async () => {
    const budget = { ratio: 0, minPerSecond: 1, window: '1s' };
    const { pipeline, events } = setUp({ hedging: { delay: 0, budget } });

    for (const partition of ['a', 'a', 'b']) startCall(pipeline, hang, { partition });
    await flush();

    expect(events('OnHedging').map(({ partition }) => partition)).toEqual(['a', 'b']);
  });
});
