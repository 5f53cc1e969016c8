import { PassThrough } from 'node:stream';
import { jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import {
  PipelineProvider,
  ResilienceControl,
  Resilient,
  Timeout,
} from 'nestjs-resilience-pipelines';
import { createPipeline } from 'nestjs-resilience-pipelines/core';
import {
  boom,
  disposable,
  disposals,
  errorWith,
  fail,
  hang,
  script,
  setUp,
  start,
  thrower,
} from '../../support/calls.js';
import { FakeClock, flush } from '../../support/clock.js';
import { start as startApp } from '../../support/nest.js';

const once = { maxRetryAttempts: 1, delay: 0 };

describe('a result that one caller was given', () => {
  const definitions = [
    {},
    { retry: true, circuitBreaker: true },
    { timeout: '1m' },
    { bulkhead: true },
    { circuitBreaker: true },
    { retry: { shouldHandle: () => false } },
    { retry: true, partitionBy: () => 'a' },
  ];

  describe.each(definitions)('through %j', (definition) => {
    it.each(['before', 'after'])('outlives a caller who joined %s it and left', async (order) => {
      const { pipeline, clock, after } = setUp(definition);
      const connection = disposable();
      const connecting = after(100, connection)();
      const leaver = new AbortController();
      const stay = () => start(pipeline, async () => await connecting);
      const leave = () => start(pipeline, () => connecting, { signal: leaver.signal });
      for (const join of order === 'before' ? [leave, stay] : [stay, leave]) join();
      leaver.abort();
      await clock.advance(100);
      expect(disposals(connection)).toBe(0);
    });

    it("outlives another pipeline's late, retried and replaced attempts", async () => {
      const connection = disposable();
      await setUp(definition).pipeline.execute(() => connection);
      const shouldHandle = () => true;
      const { pipeline, clock, after } = setUp({
        fallback: { value: 0, shouldHandle },
        retry: { ...once, shouldHandle },
        timeout: 50,
      });
      start(pipeline, () => connection);
      start(pipeline, after(100, connection));
      await clock.advance(1000);
      expect(disposals(connection)).toBe(0);
    });
  });

  it('is released once if all who shared it have left', async () => {
    const { pipeline, clock, after } = setUp({ timeout: 50 });
    const connection = disposable();
    const connecting = after(100, connection)();
    for (let call = 0; call < 3; call++) start(pipeline, () => connecting);
    await clock.advance(100);
    expect(disposals(connection)).toBe(1);
  });

  it('is released if it is a response that an inner pipeline gave to a retried attempt', async () => {
    const [inner, outer] = [createPipeline({ timeout: '1m' }), createPipeline({ retry: once })];
    const responses = [];
    const work = () => responses[responses.push(new Response('busy', { status: 503 })) - 1];
    await outer.execute(() => inner.execute(work));
    expect(responses.map(({ bodyUsed }) => bodyUsed)).toEqual([true, false]);
  });
});

it('destroys the body of a retried response from undici.request', async () => {
  const answers = [503, 200].map((statusCode) => ({
    statusCode,
    headers: {},
    trailers: {},
    body: new PassThrough(),
  }));
  await setUp({ retry: { ...once, shouldHandle: [503] } }).pipeline.execute(script(...answers));
  expect(answers.map(({ body }) => body.destroyed)).toEqual([true, false]);
});

describe("a pipeline's own release", () => {
  it('takes back a pooled client that arrives late, also one that an earlier caller had', async () => {
    const release = jest.fn();
    const { pipeline, clock, after } = setUp({ timeout: 50, release });
    const client = disposable();
    await pipeline.execute(() => client);
    start(pipeline, after(100, client));
    await clock.advance(100);
    expect([release.mock.calls, disposals(client)]).toEqual([[[client]], 0]);
  });

  it('is not given what a live call receives at the same moment', async () => {
    const release = jest.fn();
    const { pipeline, clock, after } = setUp({ timeout: 50, release });
    const connecting = after(60, {})();
    start(pipeline, () => connecting);
    await clock.advance(20);
    const stays = start(pipeline, () => connecting);
    await clock.advance(40);
    expect([stays.outcome.ok, release.mock.calls]).toEqual([true, []]);
  });

  it('is given retried and replaced results, and not the last', async () => {
    const release = jest.fn();
    const shouldHandle = ({ outcome }) => outcome.result < 3;
    const { pipeline } = setUp((builder) =>
      builder
        .release(release)
        .addFallback({ value: 3, shouldHandle })
        .addRetry({ ...once, shouldHandle }),
    );
    expect(await pipeline.execute(script(1, 2))).toBe(3);
    expect(release.mock.calls).toEqual([[1], [2]]);
  });

  it('is reported if it fails, and the call goes on', async () => {
    const retry = { ...once, shouldHandle: ({ outcome }) => outcome.result === 'bad' };
    const { pipeline, events } = setUp({ retry, release: thrower(boom) });
    expect(await pipeline.execute(script('bad', 'good'))).toBe('good');
    expect(events('ObserverFailed')).toMatchObject([{ error: boom, pipeline: 'shop' }]);
  });

  it('is checked', () => {
    expect(() => createPipeline({ release: 'close' })).toThrow(
      /release: expected true or false, or a function, found 'close'/,
    );
    expect(() => createPipeline((builder) => builder.release(5))).toThrow(/release: expected/);
  });

  it('holds for the methods and pipelines that use the pipeline, and can be switched off', async () => {
    const clock = new FakeClock();
    const late = (value) => new Promise((resolve) => clock.schedule(() => resolve(value), 100));
    @Injectable()
    class Clients {
      @Resilient('db')
      async whole(value) {
        return late(value);
      }

      @Timeout('db')
      async part(value) {
        return late(value);
      }
    }
    const release = jest.fn();
    const pipelines = {
      db: { timeout: 50, release },
      outer: (builder) => builder.addPipeline('db'),
    };
    const app = await startApp({ clock, pipelines }, [Clients]);
    const clients = app.get(Clients);
    void Promise.allSettled([
      clients.whole('a'),
      clients.part('b'),
      app
        .get(PipelineProvider)
        .get('outer')
        .execute(() => late('c')),
    ]);
    await clock.advance(100);
    expect(release.mock.calls.flat().sort()).toEqual(['a', 'b', 'c']);

    await app.get(ResilienceControl).update('db', { release: false });
    const kept = disposable();
    void Promise.allSettled([clients.whole(kept)]);
    await clock.advance(100);
    expect([release.mock.calls.length, disposals(kept)]).toEqual([3, 0]);
  });
});

describe("a discarded attempt's signal", () => {
  it.each([
    [{ retry: once }],
    [{ totalTimeout: '1m', retry: once }],
    [{ retry: once, circuitBreaker: true, timeout: '1m' }],
    [{ hedging: { delay: Infinity } }],
  ])('is aborted under %j, and the next one is not', async (definition) => {
    const signals = [];
    const work = ({ signal }) =>
      signals.push(signal) === 1 ? Promise.all([hang(), fail()]) : 'ok';
    await setUp(definition).pipeline.execute(work);
    expect(signals.map(({ reason }) => reason?.name)).toEqual(['AbortError', undefined]);
  });

  it('is aborted before the wait, while onRetry and fallbackAction get live ones', async () => {
    const seen = [];
    const note = ({ context }) => seen.push(context.signal);
    const { pipeline, clock } = setUp({
      fallback: { fallbackAction: note },
      retry: { maxRetryAttempts: 1, delay: '1s', onRetry: note },
    });
    start(pipeline, (context) => (note({ context }), fail()));
    await flush();
    expect(seen.map(({ aborted }) => aborted)).toEqual([true, false]);
    await clock.advance('1s');
    expect(seen.map(({ aborted }) => aborted)).toEqual([true, false, true, false]);
  });

  it('is aborted for work that reads it only afterwards', async () => {
    const contexts = [];
    await setUp({ retry: once }).pipeline.execute((context) =>
      contexts.push(context) === 1 ? fail() : 'ok',
    );
    expect(contexts.map(({ signal }) => signal.aborted)).toEqual([true, false]);
  });

  it("is aborted by a user's strategy, which may then use the same context again", async () => {
    const execute = (next, context) =>
      next(context).catch((error) => (context.discard({ ok: false, error }), next(context)));
    const { pipeline } = setUp((builder) =>
      builder.addStrategy({ kind: 'again', create: () => ({ execute }) }),
    );
    const signals = [];
    await pipeline.execute(({ signal }) => (signals.push(signal) === 1 ? fail() : 'ok'));
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, false]);
  });

  it("stays live when the caller gets the attempt's error, or the response in it", async () => {
    const response = new Response('later', { status: 503 });
    const signals = [];
    const work = ({ signal }) => (signals.push(signal), Promise.reject(errorWith({ response })));
    await setUp({ retry: { maxRetryAttempts: 0 } }).pipeline.executeOutcome(work);
    await setUp({
      fallback: { fallbackAction: ({ outcome }) => outcome.error.response },
    }).pipeline.execute(work);
    expect(signals.map(({ aborted }) => aborted)).toEqual([false, false]);
  });
});
