import { Injectable, NotFoundException } from '@nestjs/common';
import { CircuitBreaker, ResilienceControl } from 'nestjs-resilience-pipelines';
import { errorWith, hang, thrower } from '../support/calls.js';
import { tripAtOnce, twice } from '../support/nest.js';
import { fail, serveDashboard } from './server-support.js';

const serving = (payments, more = {}) =>
  serveDashboard(undefined, { resilience: { pipelines: { payments } }, ...more });
const answer = (status: number) => () => new Response(null, { status });
const refused = errorWith({ code: 'ECONNREFUSED' });

describe("the dashboard's calls in flight", () => {
  it('are sent once while they hang, again when that is trouble, and cleared', async () => {
    const { pipeline, clock, watch } = await serving({
      bulkhead: { permitLimit: 1, queueLimit: 5 },
    });
    const frames = await watch();
    expect((await frames.next()).traffic).toEqual([]);
    const caller = new AbortController();
    const call = () => void pipeline().executeOutcome(hang, { signal: caller.signal });
    const sent = [];
    const pass = async (seconds: number) => {
      for (; seconds > 0; seconds--) {
        await clock.advance(1000);
        const { now, traffic, pipelines } = await frames.next();
        expect(pipelines).toEqual([]);
        if (traffic.length > 0) sent.push([now, ...traffic[0]]);
      }
    };

    call();
    await pass(2);
    call();
    await pass(10);
    caller.abort();
    await pass(1);

    const queued = { inFlight: 2, since: 0, queue: { size: 1, since: 2000 } };
    expect(sent).toEqual([
      [1000, 'payments', { inFlight: 1, since: 0 }],
      [3000, 'payments', { ...queued, trouble: 'saturated' }],
      [10_000, 'payments', { ...queued, trouble: 'stuck' }],
      [13_000, 'payments'],
    ]);
  });
});

describe("the dashboard's latest error", () => {
  it.each([
    ['a status', answer(503), { message: 'HTTP 503 Service Unavailable' }],
    [
      'the deepest cause with a code',
      thrower(new TypeError('fetch failed', { cause: new Error('wrapped', { cause: refused }) })),
      { cause: 'Error (ECONNREFUSED): failed' },
    ],
    [
      'the first of several causes',
      thrower(new TypeError('fetch failed', { cause: new AggregateError([refused]) })),
      { cause: 'Error (ECONNREFUSED): failed' },
    ],
  ])('gives %s', async (_, work, shown) => {
    const { pipeline, clock, detail } = await serving({});
    await clock.advance(500);
    await pipeline().executeOutcome(work, { operationKey: 'charge' });
    await pipeline().executeOutcome(answer(404));
    await pipeline().executeOutcome(thrower(new NotFoundException()));
    expect((await detail()).latestError).toMatchObject({
      ...shown,
      at: 500,
      operationKey: 'charge',
    });
  });

  it('may be one that a retry or a fallback hid', async () => {
    const { pipeline, detail } = await serving({ fallback: { value: 0 }, retry: twice });
    await pipeline().execute(({ attemptNumber }) => attemptNumber || answer(502)());
    expect((await detail()).latestError.message).toBe('HTTP 502 Bad Gateway');
    await pipeline().execute(({ attemptNumber }) => (attemptNumber < 2 ? answer(502)() : fail()));
    expect((await detail()).latestError.message).toBe('Error: down');
  });

  it('is a refusal only once the error before it is old', async () => {
    const { pipeline, clock, detail } = await serving({
      circuitBreaker: { ...tripAtOnce, breakDuration: '1m' },
    });
    await pipeline().executeOutcome(fail);
    await pipeline().executeOutcome(fail);
    expect((await detail()).latestError.message).toBe('Error: down');
    await clock.advance('10s');
    await pipeline().executeOutcome(fail);
    expect((await detail()).latestError).toMatchObject({
      message: expect.stringContaining('CIRCUIT_OPEN'),
      cause: 'Error: down',
    });
  });
});

describe("the dashboard's circuits", () => {
  const circuitBreaker = { consecutiveFailures: 1, breakDuration: '30s' };

  it('say since when, why and until when, for the oldest few of thousands', async () => {
    const { pipeline, clock, detail, watch, act } = await serving({ circuitBreaker });
    await pipeline().executeOutcome(() => 1, { partition: 'healthy' });
    await clock.advance(1000);
    await pipeline().executeOutcome(answer(503), { partition: 'first' });
    await clock.advance(1000);
    for (let at = 0; at < 2000; at++)
      await pipeline().executeOutcome(fail, { partition: `t${at}` });

    const { trips, moreTrips } = await detail();
    expect([trips.length, moreTrips]).toEqual([8, 1993]);
    expect(trips[0]).toEqual({
      state: 'open',
      partition: 'first',
      since: 1000,
      by: 'this replica',
      counts: { total: 1, failures: 1 },
      failure: { message: 'HTTP 503 Service Unavailable' },
      nextProbeAt: 31_000,
    });
    const frame = await (await watch()).next();
    expect(frame.pipelines[0]).toMatchObject({
      circuit: { partitions: { open: 2001, total: 2002 } },
      trippedSince: 1000,
    });
    expect(JSON.stringify(frame).length).toBeLessThan(2000);

    await act({ action: 'isolate', pipeline: 'payments' });
    expect(await detail()).toMatchObject({
      trips: [{ state: 'isolated', by: 'hand', since: 2000 }],
      moreTrips: 0,
    });
  });

  it('can be closed only from a pipeline that steers them', async () => {
    @Injectable()
    class Shop {
      @CircuitBreaker(circuitBreaker)
      async own() {}
    }
    const pipelines = {
      payments: { circuitBreaker },
      plain: { timeout: '1s' },
      borrows: (builder) => builder.addPipeline('payments'),
      both: (builder) => builder.addCircuitBreaker(circuitBreaker).addPipeline('payments'),
    };
    const { app, watch, detail } = await serveDashboard(undefined, {
      resilience: { pipelines, chaos: {} },
      providers: [Shop],
    });
    await app.get(ResilienceControl).isolate('payments');

    const statuses = (await (await watch()).next()).pipelines;
    expect(Object.fromEntries(statuses.map(({ name, controls }) => [name, controls]))).toEqual({
      payments: ['close'],
      plain: [],
      borrows: ['close'],
      both: ['isolate'],
      'Shop.own': ['isolate'],
    });
    expect((await detail('both')).trips).toMatchObject([{ owner: 'payments' }]);
  });
});

it('tells a late viewer of every pipeline that falls back, however many do', async () => {
  const names = Array.from({ length: 50 }, (_, at) => `service-${at}`);
  const pipelines = Object.fromEntries(names.map((name) => [name, { fallback: { value: 0 } }]));
  const { pipeline, clock, watch } = await serveDashboard(undefined, { resilience: { pipelines } });
  const signs = async () => (await (await watch()).next()).pipelines.map(({ signs }) => signs);
  for (const name of names) await pipeline(name).execute(fail);

  expect(await signs()).toEqual(names.map(() => ['covered']));
  await clock.advance('10s');
  expect(await signs()).toEqual(names.map(() => undefined));
});
