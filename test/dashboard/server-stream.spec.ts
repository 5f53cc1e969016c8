import { once } from 'node:events';
import { get as httpGet } from 'node:http';
import { Injectable } from '@nestjs/common';
import {
  CircuitBreaker,
  Resilient,
  ResilienceControl,
  Retry,
  Timeout,
} from 'nestjs-resilience-pipelines';
import { tripAtOnce, twice } from '../support/nest.js';
import { fail, platforms, serveDashboard } from './server-support.js';

const names = Array.from({ length: 500 }, (_, index) => `dependency-${index}`);
const many = { pipelines: Object.fromEntries(names.map((name) => [name, { retry: twice }])) };

@Injectable()
class Shop {
  @Resilient('payments')
  async whole() {}

  @Retry('payments')
  async part() {}

  @Retry('payments')
  @Timeout('1s')
  async mixed() {}

  @Retry('payments')
  @CircuitBreaker('stock')
  async both() {}
}

describe.each(platforms)('what the dashboard reports on %s', (_, adapter) => {
  const serve = (options?) => serveDashboard(adapter(), options);
  const serving = (payments) => serve({ resilience: { pipelines: { payments } } });

  it('lists the methods that use a pipeline, and counts their calls towards it', async () => {
    const pipelines = { payments: { retry: twice }, stock: { circuitBreaker: tripAtOnce } };
    const { app, clock, detail } = await serve({ resilience: { pipelines }, providers: [Shop] });
    const shop = app.get(Shop);
    await Promise.all([shop.whole(), shop.part(), shop.mixed(), shop.both()]);
    await clock.advance(1000);

    expect((await detail()).methods).toEqual([
      { name: 'Shop.whole' },
      { name: 'Shop.part', borrows: ['retry'] },
      { name: 'Shop.mixed', borrows: ['retry'] },
      { name: 'Shop.both', borrows: ['retry'] },
    ]);
    const calls = async (name) => (await detail(name)).samples[0][1];
    expect(await Promise.all(['payments', 'stock', 'Shop.mixed'].map(calls))).toEqual([4, 1, 1]);
    expect((await detail('Shop.part')).statusCode).toBe(404);
  });

  it('counts failures, retries and the refusals that a fallback hides', async () => {
    const { pipeline, clock, watch } = await serving({
      fallback: { value: 0, shouldHandle: ['CIRCUIT_OPEN'] },
      retry: twice,
      circuitBreaker: { consecutiveFailures: 3 },
    });
    const frames = await watch();
    await frames.next();
    await pipeline().executeOutcome(fail);
    await pipeline().execute(fail);
    await clock.advance(1000);
    expect((await frames.next()).series).toEqual([['payments', [[0, 2, 1, 2, 1, 0, 0, 0]]]]);
    await clock.advance(1000);
    expect(await frames.next()).toMatchObject({ second: 1, series: [], pipelines: [], events: [] });
  });

  it('gives latency percentiles to within a tenth', async () => {
    const { pipeline, clock, detail } = await serving({});
    for (let ms = 1; ms <= 100; ms++) {
      void pipeline().execute(() => new Promise((done: any) => clock.schedule(done, ms * 5)));
    }
    await clock.advance(1000);
    const [[, calls, , , , ...percentiles]] = (await detail()).samples;
    expect(calls).toBe(100);
    [250, 475, 495].forEach((exact, index) => {
      expect(percentiles[index]).toBeGreaterThanOrEqual(exact);
      expect(percentiles[index]).toBeLessThan(exact * 1.1);
    });
  });

  it('counts open partitions', async () => {
    const { pipeline, watch } = await serving({ circuitBreaker: tripAtOnce });
    await pipeline().executeOutcome(fail, { partition: 'a' });
    await pipeline().execute(() => 1, { partition: 'b' });
    expect((await (await watch()).next()).pipelines[0].circuit).toEqual({
      state: 'open',
      partitions: { open: 1, total: 2 },
    });
  });

  it('shows strategies in order, but no values, source, results or long messages', async () => {
    const own = {
      kind: 'sign',
      options: { key: 'secret', rounds: 2 },
      create: () => ({ execute: (next, context) => next(context) }),
    };
    const { pipeline, detail } = await serving((builder) =>
      builder
        .addFallback({ value: 'secret', shouldHandle: [TypeError, 503] })
        .addRetry({ ...twice, shouldHandle: () => 'secret'.length > 0 })
        .addChaos({ enabled: false, outcome: { result: 'secret' } })
        .addStrategy(own),
    );
    await pipeline().execute(() => 'secret');
    await pipeline().executeOutcome(() => Promise.reject({ token: 'secret' }));
    await pipeline().executeOutcome(() => Promise.reject(new Error('x'.repeat(10_000))));

    const shown = await detail();
    expect(JSON.stringify(shown)).not.toContain('secret');
    expect(shown.strategies.map(({ kind }) => kind)).toEqual([
      'fallback',
      'retry',
      'chaos',
      'sign',
    ]);
    expect(shown.strategies[0].options).toContainEqual(['shouldHandle', 'TypeError, 503']);
    expect(shown.strategies[1].options).toContainEqual(['maxRetryAttempts', '2']);
    expect(shown.events[0]).toMatchObject({ name: 'OnRetry', count: 6 });
    expect(shown.events[0].message).toMatch(/^attempt 1, waits 0 ms, Error: x{100,200}…$/);
  });

  it('keeps a fixed number of seconds and events', async () => {
    const { app, pipeline, clock, detail } = await serve();
    const control = app.get(ResilienceControl);
    for (let second = 0; second < 150; second++) {
      await control.isolate('payments');
      await control.close('payments');
      await pipeline().execute(() => 1);
      await clock.advance(1000);
    }
    const { samples, events } = await detail();
    expect([samples.length, samples[0][0], events.length]).toEqual([120, 30, 30]);
    await clock.advance(120_000);
    expect((await detail()).samples).toEqual([]);
  });

  it('keeps frames small with 500 busy pipelines', async () => {
    const { pipeline, clock, watch } = await serve({ resilience: many });
    const second = async () => {
      await Promise.all(names.map((name) => pipeline(name).execute(() => 1)));
      await clock.advance(1000);
    };
    for (let count = 0; count < 30; count++) await second();
    const frames = await watch();
    const first = await frames.next();
    expect(first.pipelines).toHaveLength(500);
    expect(JSON.stringify(first).length).toBeLessThan(120_000);
    await second();
    const next = await frames.next();
    expect(next.series).toHaveLength(500);
    expect(JSON.stringify(next).length).toBeLessThan(25_000);
  });

  it('queues nothing for a viewer that is behind, and lets it catch up', async () => {
    const { app, pipeline, clock, watch } = await serve();
    const arrived = once(app.getHttpServer(), 'request');
    const frames = await watch();
    const [, { socket }] = await arrived;
    await frames.next();

    // Holds writes back as a full network buffer does.
    socket.cork();
    const uncork = socket.uncork;
    socket.uncork = () => {};
    let now = 0;
    for (; !socket.writableNeedDrain; now++) await clock.advance(1000);
    const held = socket.writableLength;
    await pipeline().executeOutcome(fail);
    await clock.advance(5000);
    expect(socket.writableLength).toBe(held);
    expect(held).toBeLessThan(socket.writableHighWaterMark + 1000);

    const drained = once(socket, 'drain');
    socket.uncork = uncork;
    while (socket.writableCorked) socket.uncork();
    await drained;
    await clock.advance(1000);
    let frame = await frames.next();
    while (frame.second < now) frame = await frames.next();
    expect(frame).toMatchObject({
      second: now + 5,
      pipelines: [{ circuit: { state: 'open' } }],
      series: [['payments', [[now, 1, 1, 0, 0, 0, 0, 0]]]],
    });
    expect(frame.events.map(({ name }) => name)).toContain('OnCircuitOpened');
  });

  it('holds one timer while anybody watches, and none otherwise', async () => {
    const { app, clock, origin } = await serve();
    const join = async () => {
      const arrived = once(app.getHttpServer(), 'request');
      const [viewer] = await once(httpGet(`${origin}/ops/stream`), 'response');
      const [, response] = await arrived;
      return () => (viewer.destroy(), once(response, 'close'));
    };
    expect(clock.pendingTimers).toBe(0);
    const [firstLeaves, secondLeaves] = [await join(), await join()];
    expect(clock.pendingTimers).toBe(1);
    await firstLeaves();
    expect(clock.pendingTimers).toBe(1);
    await secondLeaves();
    expect(clock.pendingTimers).toBe(0);
  });

  it('ends open streams when the application closes, read or not', async () => {
    const { app, clock, origin, watch } = await serve({ resilience: many });
    const frames = await watch();
    await frames.next();
    const [unread] = await once(httpGet(`${origin}/ops/stream`), 'response');
    await app.close();
    expect(await frames.next()).toBeUndefined();
    expect(clock.pendingTimers).toBe(0);
    unread.destroy();
  });
});
