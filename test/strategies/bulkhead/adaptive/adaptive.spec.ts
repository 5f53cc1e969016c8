import 'reflect-metadata';
import { Injectable, NotFoundException } from '@nestjs/common';
import { Bulkhead } from 'nestjs-resilience-pipelines';
import { strategiesOf } from '../../../../lib/dashboard/describe.js';
import { APP_VIEW } from '../../../../lib/nest/tokens.js';
import { hang, thrower } from '../../../support/calls.js';
import { running } from '../../../support/config.js';
import { mistakes, ourLogs, start } from '../../../support/nest.js';
import { limitOf, unavailable } from './support.js';

const bulkhead = { adaptive: true, permitLimit: 50 };

async function adapting(definition: object = { bulkhead }, providers = []) {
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
    send: (seconds, work, options?) => traffic(seconds, () => app.get('db').execute(work, options)),
    limit: (name?) => limitOf(app.app, name),
  };
}

describe('an adaptive bulkhead', () => {
  it('falls to its minimum on 503s, refuses beyond it, and rises again', async () => {
    const { send, limit, get } = await adapting();
    expect(limit()).toBe(50);
    await send(3, unavailable);
    expect(limit()).toBe(2);
    const calls = [1, 2, 3].map(() => get('db').executeOutcome(async () => 'ok'));
    expect((await Promise.all(calls)).map(({ ok }) => ok)).toEqual([true, true, false]);
    await send(5, () => 'ok');
    expect(limit()).toBe(50);
  });

  it.each([
    ['404s', thrower(new NotFoundException()), undefined],
    ['other errors', thrower(new Error('bug')), undefined],
    ["callers' aborts", hang, { signal: AbortSignal.abort() }],
  ])('takes %s for no sign of load', async (_, work, options) => {
    const { send, limit } = await adapting();
    await send(5, work, options);
    expect(limit()).toBe(50);
  });

  it('rises again within a few bursts', async () => {
    const { send, get, clock } = await adapting();
    const quick = () => new Promise((done) => clock.schedule(() => done('ok'), 20));
    await send(3, quick);
    await send(3, unavailable);
    const admitted = [];
    while (admitted.length < 8) {
      await clock.advance('5s');
      const burst = Promise.all(Array.from({ length: 50 }, () => get('db').executeOutcome(quick)));
      await clock.advance(20);
      admitted.push((await burst).filter(({ ok }) => ok).length);
    }
    expect([admitted[0], admitted.at(-1)]).toEqual([2, 50]);
  });

  it('warns of a minimum that leaves it nothing to do', async () => {
    await start({
      pipelines: { db: { bulkhead: { permitLimit: 10, adaptive: { minLimit: 50 } } } },
    });
    expect(ourLogs()).toMatchObject([
      { message: expect.stringContaining('adaptive: has no effect') },
    ]);
  });

  it('falls while calls hang and none ends', async () => {
    const { send, limit } = await adapting({ bulkhead: { adaptive: { targetLatency: 100 } } });
    await send(2, hang);
    expect(limit()).toBeLessThan(50);
  });

  it('is back at its ceiling after half a minute without calls', async () => {
    const { send, limit, clock } = await adapting();
    await send(3, unavailable);
    await clock.advance('30s');
    await send(0.02, () => 'ok');
    expect(limit()).toBe(50);
  });

  it('stays low through a reload, follows new bounds, and can be turned off', async () => {
    const { send, limit, control } = await adapting();
    await send(3, unavailable);
    await control.update('db', { bulkhead: { permitLimit: 80 } });
    expect(limit()).toBe(2);
    await control.update('db', { bulkhead: { adaptive: { minLimit: 7 } } });
    expect(limit()).toBe(7);
    await control.update('db', { bulkhead: { adaptive: false } });
    await send(3, unavailable);
    expect(limit()).toBe(80);
  });

  it('has a limit for each partition, of which the dashboard shows the lowest', async () => {
    const { send, view } = await adapting();
    const rows = () => strategiesOf(view.get('db'))[0].options[0];
    expect(rows()).toEqual(['limit now', '50']);
    await send(3, unavailable, { partition: 'eu' });
    await send(1, () => 'ok', { partition: 'us' });
    const [db] = view.get('db').strategies();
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
      @Bulkhead({ adaptive: { minLimit: 3 } }) async read() {
        return unavailable();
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
