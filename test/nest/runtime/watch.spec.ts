import { ForbiddenException, Injectable, NotFoundException } from '@nestjs/common';
import { Resilient } from 'nestjs-resilience-pipelines';
import { APP_VIEW } from '../../../lib/nest/tokens.js';
import { fail } from '../../support/calls.js';
import { running } from '../../support/config.js';
import { never, ourLogs } from '../../support/nest.js';
import { until } from '../../support/until.js';

const inTurn = (pipeline, count, work) =>
  Promise.all(Array.from({ length: count }, () => pipeline.executeOutcome(work)));

describe("a pipeline's traffic", () => {
  async function watched(definition, providers = []) {
    const operator = await running({ pipelines: { pay: definition } }, providers);
    const view = operator.app.get(APP_VIEW);
    view.onEvent(() => {});
    const lasting = (ms) => () => new Promise((resolve) => operator.clock.schedule(resolve, ms));
    return {
      ...operator,
      lasting,
      pay: operator.get('pay'),
      traffic: () => view.get('pay').traffic,
    };
  }

  it('is saturated after a second in a queue, and stuck after ten without a success', async () => {
    const { pay, clock, traffic } = await watched({ bulkhead: { permitLimit: 1, queueLimit: 9 } });
    void pay.executeOutcome(never, { partition: 'eu' });
    await clock.advance(500);
    void pay.executeOutcome(never, { partition: 'eu' });
    await clock.advance(999);
    expect(traffic()).toEqual({ inFlight: 2, queued: 1, oldest: 1499, longestWait: 999 });
    await clock.advance(1);
    expect(traffic().trouble).toBe('saturated');
    await clock.advance(8500);
    expect(traffic().trouble).toBe('stuck');
  });

  it('is not stuck while other calls are answered, though it is while they only fail', async () => {
    const { pay, clock, traffic } = await watched({});
    void pay.execute(never);
    await clock.advance(9000);
    await pay.executeOutcome(() => Promise.reject(new NotFoundException()));
    await clock.advance(9000);
    await pay.executeOutcome(fail);
    await pay.execute(() => new Response(null, { status: 503 }));
    expect(traffic().trouble).toBeUndefined();
    await clock.advance(1000);
    expect(traffic().trouble).toBe('stuck');
  });

  it('allows twice as long as its slow calls usually take', async () => {
    const { pay, clock, traffic, lasting } = await watched({});
    for (let i = 0; i < 2; i++) {
      void pay.execute(lasting(60_000));
      await clock.advance(60_000);
    }
    void pay.execute(never);
    await clock.advance(119_999);
    expect(traffic().trouble).toBeUndefined();
    await clock.advance(1);
    expect(traffic().trouble).toBe('stuck');
  });

  it.each([
    [0, 1, 1],
    [0, 400, 1],
    [30, 1, 5],
  ])(
    'learns nothing when, after %d calm minutes, %d calls take 80 s, %d times over',
    async (calm, calls, rounds) => {
      const { pay, clock, traffic, lasting } = await watched({});
      for (let minute = 0; minute < calm; minute++) {
        await pay.execute(() => 'ok');
        await clock.advance('1m');
      }
      for (let round = 0; round < rounds; round++) {
        void inTurn(pay, calls, lasting(80_000));
        await clock.advance(80_000);
      }
      void pay.execute(never);
      await clock.advance(10_000);
      expect(traffic().trouble).toBe('stuck');
    },
  );

  it('is stuck once three calls are overdue, whatever else succeeds', async () => {
    const { pay, clock, traffic } = await watched({ bulkhead: { permitLimit: 9 } });
    const seen = [];
    for (let second = 1; second <= 12; second++) {
      void pay.executeOutcome(never, { partition: 'hanging' });
      await clock.advance(1000);
      await pay.execute(() => 'ok', { partition: 'well' });
      if (second >= 9) seen.push([traffic().overdue, traffic().trouble]);
    }
    expect(seen).toEqual([
      [undefined, undefined],
      [1, undefined],
      [2, undefined],
      [3, 'stuck'],
    ]);
  });

  it("does not hold a call's time in a queue against it", async () => {
    const rateLimiter = { permitLimit: 3, window: '1m', queueLimit: 3 };
    const { pay, clock, traffic } = await watched({ rateLimiter });
    await inTurn(pay, 3, () => 'ok');
    void inTurn(pay, 3, never);
    await clock.advance(69_999);
    expect(traffic()).toMatchObject({ queued: 0, overdue: undefined, trouble: undefined });
    await clock.advance(1);
    expect(traffic()).toMatchObject({ overdue: 3, trouble: 'stuck' });
  });

  it('does not count a stream that is past its first item', async () => {
    const { pay, clock, traffic } = await watched({});
    const stream = (items) =>
      pay.iterate(async function* () {
        yield* items;
        await never();
      });
    for (const it of [stream([1]), stream([1]), stream([1]), stream([])])
      void it.next().then(() => it.next());
    await clock.advance(20_000);
    expect(traffic().overdue).toBe(1);
  });

  it("is not stuck while calls only wait for a rate limit's next permit", async () => {
    const rateLimiter = { permitLimit: 1, window: '1h', queueLimit: 1 };
    const { pay, clock, traffic } = await watched({ rateLimiter });
    void inTurn(pay, 2, () => 'ok');
    await clock.advance(60_000);
    expect(traffic().trouble).toBe('saturated');
  });

  it('includes the calls of methods that use it, also after a reload', async () => {
    @Injectable()
    class Payments {
      @Resilient('pay')
      charge(): Promise<void> {
        return never();
      }
    }
    const { app, clock, control, traffic } = await watched({ retry: true }, [Payments]);
    void app.get(Payments).charge();
    await clock.advance(50);
    await control.update('pay', { retry: { maxRetryAttempts: 1 } });
    expect(traffic()).toMatchObject({ inFlight: 1, oldest: 50 });
  });
});

describe('the watch', () => {
  it('tells of trouble once, again if it gets worse, and then of its end', async () => {
    const { get, clock, events } = await running({
      telemetry: { stuckAfter: '5s' },
      pipelines: { pay: {}, search: {} },
    });
    const troubles = () => events('OnPipelineTroubled').map((it) => [it.pipeline, it.trouble]);
    await inTurn(get('search'), 9, () => new Response(null, { status: 404 }));
    await inTurn(get('pay'), 3, () => new Response(null, { status: 503 }));
    await until(() => troubles().length > 0);
    let finish;
    const call = get('pay').execute(() => new Promise((resolve) => (finish = resolve)));
    await clock.advance(5000);
    await until(() => troubles().length > 1);
    finish();
    await call;
    await clock.advance(10_000);
    await until(() => events('OnPipelineRecovered').length > 0);

    expect(troubles()).toEqual([
      ['pay', 'failing'],
      ['pay', 'stuck'],
    ]);
    expect(events('OnPipelineRecovered')).toMatchObject([{ pipeline: 'pay', duration: 5000 }]);
    expect(ourLogs().map(({ message }) => message)).toEqual([
      expect.stringMatching(/^OnPipelineTroubled pipeline=pay trouble=failing .*503/),
      expect.stringMatching(/trouble=stuck inFlight=1 queued=0 age=5000ms/),
      expect.stringMatching(/^OnPipelineRecovered pipeline=pay/),
    ]);
  });

  it.each([
    ['thrown', () => Promise.reject(new ForbiddenException())],
    ['in a response', () => new Response(null, { status: 401 })],
  ])('tells of denials that are %s, also between rare calls', async (_, deny) => {
    const pipelines = { expired: {}, login: {} };
    const { get, clock, events } = await running({ telemetry: { stuckAfter: '5s' }, pipelines });
    for (let i = 0; i < 3; i++) {
      await clock.advance('30s');
      await get('login').execute(() => 'ok');
      await inTurn(get('login'), 4, deny);
      await clock.advance('5s');
      await get('expired').executeOutcome(deny);
    }
    expect(events('OnPipelineTroubled')).toMatchObject([
      { pipeline: 'expired', trouble: 'failing', denied: true, outcome: {} },
    ]);

    for (let i = 0; i < 2; i++) {
      await clock.advance('10s');
      await get('expired').execute(() => 'ok');
    }
    expect(events('OnPipelineRecovered')).toMatchObject([{ pipeline: 'expired' }]);
  });

  it("takes callers' own timeouts and our mistakes for trouble, and other aborts for none", async () => {
    const cache = { ttl: '1s', key: () => 'key' };
    const pipelines = { left: {}, slow: {}, wrong: { cache } };
    const { get, events } = await running({ telemetry: { stuckAfter: '5s' }, pipelines });
    const abortedBy = (name, signal) =>
      Promise.all([1, 2, 3].map(() => get(name).executeOutcome(never, { signal })));
    await abortedBy('left', AbortSignal.abort());
    await abortedBy('slow', AbortSignal.timeout(1));
    await inTurn(get('wrong'), 3, () => new Response());
    await until(() => events('OnPipelineTroubled').length > 1);
    expect(events('OnPipelineTroubled').map((it) => it.pipeline)).toEqual(['slow', 'wrong']);
  });
});
