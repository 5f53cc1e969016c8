import { AsyncLocalStorage } from 'node:async_hooks';
import { Resilient, Timeout } from 'nestjs-resilience-pipelines';
import { BehaviorSubject } from 'rxjs';
import { boom, hang, setUp, start, thrower } from '../../support/calls.js';
import { FakeClock, flush } from '../../support/clock.js';
import { Around } from '../../support/decorate.js';
import * as nest from '../../support/nest.js';
import { one, strategy } from './strategies.js';

const isFree = async (pipeline) => (await pipeline.executeOutcome(() => 1)).ok;

describe('a limit that frees its slot in afterWork', () => {
  it('is free as soon as a plain call has ended', async () => {
    const { pipeline } = setUp((builder) => builder.addStrategy(one()));
    await pipeline.executeOutcome(thrower(boom));
    expect([await isFree(pipeline), await isFree(pipeline)]).toEqual([true, true]);
  });

  it.each(['complete', 'error', 'unsubscribe'])(
    'holds it until an Observable ends by %s',
    async (end) => {
      const { pipeline } = setUp((builder) => builder.addStrategy(one()));
      const source = new BehaviorSubject(1);
      const subscription = pipeline.observe(() => source).subscribe({ error() {} });
      await flush();
      expect(await isFree(pipeline)).toBe(false);
      (end === 'unsubscribe' ? subscription : source)[end]();
      expect(await isFree(pipeline)).toBe(true);
    },
  );

  it('holds it until the reader of an async iterable leaves', async () => {
    const { pipeline } = setUp((builder) => builder.addStrategy(one()));
    const items = pipeline.iterate(async function* () {
      yield* [1, 2];
    });
    await items.next();
    expect(await isFree(pipeline)).toBe(false);
    await items.return(undefined);
    await flush();
    expect(await isFree(pipeline)).toBe(true);
  });

  it.each([
    ['timed out', (it) => it.addTimeout(10)],
    ['timed out behind a breaker', (it) => it.addTimeout(10).addCircuitBreaker().addTimeout(500)],
    ['timed out and was retried', (it) => it.addRetry({ delay: 0 }).addTimeout(10)],
    ['lost to a hedge', (it) => it.addHedging({ delay: 10 })],
    ['was shared, and timed out', (it) => it.addTimeout(10).addDedupe({ key: () => 1 })],
  ])('holds it while work that %s is still running', async (_, inside) => {
    const { pipeline, clock, after } = setUp((builder) => inside(builder.addStrategy(one())));
    const call = start(pipeline, ({ attemptNumber }) => attemptNumber || after(100)());
    await clock.advance(99);
    expect(call.outcome).toBeDefined();
    expect(await isFree(pipeline)).toBe(false);
    await clock.advance(1);
    expect(await isFree(pipeline)).toBe(true);
  });

  it("holds it while work that timed out behind somebody else's decorator is running", async () => {
    const clock = new FakeClock();
    class Shop {
      @Resilient((builder) => builder.addStrategy(one()))
      @Around([])
      @Timeout(10)
      async buy(ms) {
        if (ms) await new Promise<void>((done) => clock.schedule(done, ms));
      }
    }
    const shop = (await nest.start({ clock }, [Shop])).get(Shop);
    const buy = (ms) => shop.buy(ms).catch(({ code }) => code);
    const first = buy(100);
    await clock.advance(99);
    expect([await first, await buy(0)]).toEqual(['TIMEOUT', 'BULKHEAD_FULL']);
    await clock.advance(1);
    expect(await buy(0)).toBeUndefined();
  });

  it('does not wait for abandoned work if it is told not to', async () => {
    const { pipeline, clock } = setUp((builder) =>
      builder.addStrategy(one({ abandoned: false })).addTimeout(10),
    );
    start(pipeline, hang);
    await clock.advance(10);
    expect(await isFree(pipeline)).toBe(true);
  });

  it('does not wait for work that an abort kept from starting', async () => {
    const controller = new AbortController();
    const { pipeline } = setUp((builder) =>
      builder.addStrategy(one()).addTimeout(() => (controller.abort(), 10)),
    );
    await pipeline.executeOutcome(hang, { signal: controller.signal });
    await flush();
    expect(await isFree(pipeline)).toBe(true);
  });
});

describe("afterWork's callback", () => {
  const calling = (callback) => (builder) =>
    builder.addStrategy(
      strategy((next, context) => next(context).finally(() => context.afterWork(callback))),
    );

  it("runs in the caller's async context", async () => {
    const [storage, seen, source] = [new AsyncLocalStorage(), [], new BehaviorSubject(1)];
    const { pipeline } = setUp(calling(() => seen.push(storage.getStore())));
    storage.run('caller', () => pipeline.observe(() => source).subscribe());
    await flush();
    storage.run('source', () => source.complete());
    expect(seen).toEqual(['caller']);
  });

  it('is reported if it throws, and the call keeps its result', async () => {
    const { pipeline, events } = setUp(calling(thrower(boom)));
    expect(await pipeline.execute(() => 'paid')).toBe('paid');
    expect(events('ObserverFailed')).toMatchObject([{ error: boom }]);
  });
});
