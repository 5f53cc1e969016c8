import 'reflect-metadata';
import { once } from 'node:events';
import { Injectable, NotFoundException } from '@nestjs/common';
import { Bulkhead, Signal, Timeout } from 'nestjs-resilience-pipelines';
import { strategiesOf } from '../../../lib/dashboard/describe.js';
import { APP_VIEW } from '../../../lib/nest/tokens.js';
import { hang, thrower } from '../../support/calls.js';
import { running } from '../../support/config.js';
import { limitOf } from '../../support/limits.js';
import { mistakes, ourLogs, start } from '../../support/nest.js';

const bulkhead = { adaptive: true, permitLimit: 50 };
const unavailable = () => new Response(null, { status: 503 });
/** Work that ends only at its timeout. */
const stalls = (context) => context.untilAborted(hang);

async function adapting(definition: object = { timeout: 200, bulkhead }, providers = []) {
  const app = await running({ pipelines: { db: definition }, telemetry: false }, providers);
  const view = app.app.get(APP_VIEW);
  /** Fifty calls a second. */
  async function traffic(seconds: number, call: () => Promise<unknown>) {
    for (let i = 0; i < seconds * 50; i++) {
      call().catch(() => {});
      await app.clock.advance(20);
    }
  }
  return {
    ...app,
    view,
    traffic,
    taking: (ms) => () => new Promise((done) => app.clock.schedule(() => done('ok'), ms)),
    send: (seconds, work, options?) => traffic(seconds, () => app.get('db').execute(work, options)),
    limit: (name?) => limitOf(app.app, name),
  };
}

describe('an adaptive bulkhead', () => {
  it('falls to its minimum on timeouts, refuses beyond it, and rises again', async () => {
    const { send, limit, get, clock, taking } = await adapting();
    expect(limit()).toBe(50);
    await send(3, stalls);
    await clock.advance(200);
    expect(limit()).toBe(2);
    const calls = [1, 2, 3].map(() => get('db').executeOutcome(async () => 'ok'));
    expect((await Promise.all(calls)).map(({ ok }) => ok)).toEqual([true, true, false]);
    await send(5, taking(90));
    // Five calls are in flight, and it rises no further than to where it is of use.
    expect(limit()).toBeGreaterThanOrEqual(15);
    expect(limit()).toBeLessThan(30);
  });

  it.each([
    ['404s', thrower(new NotFoundException()), undefined],
    ['quick 503s', unavailable, undefined],
    ['other errors', thrower(new Error('bug')), undefined],
    ["callers' aborts", hang, { signal: AbortSignal.abort() }],
  ])('takes %s for no sign of load', async (_, work, options) => {
    const { send, limit } = await adapting();
    await send(5, work, options);
    expect(limit()).toBe(50);
  });

  it('rises again within a few bursts', async () => {
    const { send, get, clock, taking } = await adapting();
    await send(3, stalls);
    const admitted = [];
    while (admitted.length < 8) {
      await clock.advance('3s');
      const burst = Array.from({ length: 50 }, () => get('db').executeOutcome(taking(20)));
      await clock.advance(20);
      admitted.push((await Promise.all(burst)).filter(({ ok }) => ok).length);
    }
    expect([admitted[0], admitted.at(-1)]).toEqual([2, 50]);
  });

  it("takes a client's own timeouts for a sign of load", async () => {
    const { send, limit, taking } = await adapting({ bulkhead });
    await send(3, () => taking(200)().then(thrower(new DOMException('late', 'TimeoutError'))));
    expect(limit()).toBe(2);
  });

  it('counts work that ignores its timeout only against permitLimit', async () => {
    const { send, get, clock, taking } = await adapting();
    await send(1, hang);
    await clock.advance(200);
    await send(1, taking(5));
    expect(await get('db').execute(() => 'ok')).toBe('ok');
    await send(60, hang);
    await expect(get('db').execute(() => 'ok')).rejects.toMatchObject({ code: 'BULKHEAD_FULL' });
  });

  it('keeps a number for its limit under an endless target', async () => {
    const endless = { ...bulkhead, adaptive: { targetLatency: Infinity } };
    const { send, limit } = await adapting({ timeout: 1000, bulkhead: endless });
    await send(3, stalls);
    expect(limit()).toBe(50);
  });

  it('warns of a minimum that leaves it nothing to do', async () => {
    await start({
      pipelines: { db: { bulkhead: { permitLimit: 10, adaptive: { minLimit: 50 } } } },
    });
    expect(ourLogs()).toMatchObject([
      { message: expect.stringContaining('adaptive: has no effect') },
    ]);
  });

  it('holds latency near a targetLatency, without any timeout', async () => {
    const { send, clock } = await adapting({ bulkhead: { adaptive: { targetLatency: 200 } } });
    const latencies = [];
    let freeAt = 0;
    // One worker, with half the capacity that the traffic needs.
    await send(60, () => {
      freeAt = Math.max(freeAt, clock.now()) + 40;
      latencies.push(freeAt - clock.now());
      return new Promise((done) => clock.schedule(done, latencies.at(-1)));
    });
    const late = latencies.slice(-500);
    expect(late.reduce((sum, ms) => sum + ms) / late.length).toBeLessThan(300);
    expect(latencies.length).toBeGreaterThan(0.95 * 60 * 25);
  });

  it('is back at its ceiling after half a minute without calls', async () => {
    const { send, limit, clock } = await adapting();
    await send(3, stalls);
    await clock.advance('31s');
    await send(0.02, () => 'ok');
    expect(limit()).toBe(50);
  });

  it('stays low through a reload, follows new bounds, and can be turned off', async () => {
    const { send, limit, control, clock } = await adapting();
    await send(3, stalls);
    await clock.advance(200);
    await control.update('db', { bulkhead: { permitLimit: 80 } });
    expect(limit()).toBe(2);
    await control.update('db', { bulkhead: { adaptive: { minLimit: 7 } } });
    expect(limit()).toBe(7);
    await control.update('db', { bulkhead: { adaptive: false } });
    await send(3, stalls);
    expect(limit()).toBe(80);
  });

  it('has a limit for each partition, of which the dashboard shows the lowest', async () => {
    const { send, view } = await adapting();
    const rows = () => strategiesOf(view.get('db'))[1].options[0];
    expect(rows()).toEqual(['limit now', '50']);
    await send(3, stalls, { partition: 'eu' });
    await send(1, () => 'ok', { partition: 'us' });
    const [, db] = view.get('db').strategies();
    expect(
      db
        .partitions()
        .map(({ key, usage }) => [key, usage.limit])
        .sort(),
    ).toEqual([
      ['eu', 2],
      ['us', 50],
    ]);
    expect(rows()).toEqual(['lowest limit now', '2']);
  });

  it('works as a decorator', async () => {
    @Injectable()
    class Stock {
      @Timeout(200)
      @Bulkhead({ adaptive: { minLimit: 3 } })
      async read(@Signal() signal?: AbortSignal) {
        await once(signal, 'abort');
      }
    }
    const { app, traffic, limit } = await adapting({}, [Stock]);
    await traffic(3, () => app.get(Stock).read());
    expect(limit('Stock.read')).toBe(3);
  });

  it.each([
    [{ adaptive: true, shared: true }, 'bulkhead.adaptive: cannot be shared'],
    [{ adaptive: { minLimit: 0 } }, 'bulkhead.adaptive.minLimit'],
    [{ adaptive: { target: '1s' } }, 'bulkhead.adaptive.target'],
  ])('refuses %j', async (options, cause) => {
    expect(await mistakes(start({ pipelines: { db: { bulkhead: options } } }))).toContain(cause);
  });
});
