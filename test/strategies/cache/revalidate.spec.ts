import { AsyncLocalStorage } from 'node:async_hooks';
import { PipelineProvider } from 'nestjs-resilience-pipelines';
import { boom, errorOf, errorWith, fail, hang, script, setUp } from '../../support/calls.js';
import { flush } from '../../support/clock.js';
import { running } from '../../support/config.js';
import { TestStore } from './shared/support.js';

const cache = { ttl: '1m', staleWhileRevalidate: '1m', key: () => 'k' };

describe.each([
  ['in memory', () => false],
  ['in a store', () => new TestStore()],
])('staleWhileRevalidate %s', (_, newStore) => {
  async function expired(others = {}) {
    const it = setUp({ cache: { ...cache, store: newStore() }, ...others });
    const call = (work, options?) => it.pipeline.execute<any>(work, options).finally(flush);
    await call(() => 'old');
    await it.clock.advance('1m');
    return { ...it, call };
  }

  it('answers at once, while one call refreshes through the inner strategies', async () => {
    const { call, clock } = await expired({ retry: { delay: '1s' } });
    const work = script(boom, 'new');
    expect([await call(work), await call(work)]).toEqual(['old', 'old']);
    await clock.advance('1s');
    expect([await call(fail), work.mock.calls.length]).toEqual(['new', 2]);
  });

  it("refreshes in its caller's async context, but past its signal", async () => {
    const { call, clock, after } = await expired();
    const [caller, tenant] = [new AbortController(), new AsyncLocalStorage()];
    const work = async ({ signal }) => (await after(10)(), [tenant.getStore(), signal.aborted]);
    await tenant.run('a', () => call(work, { signal: caller.signal }));
    caller.abort();
    await clock.advance(10);
    expect(await call(fail)).toEqual(['a', false]);
  });

  it('keeps the entry through a failure, and loses it to a 404', async () => {
    const { call, pipeline, events } = await expired();
    expect([await call(fail), await call(script(errorWith({ status: 404 })))]).toEqual([
      'old',
      'old',
    ]);
    expect(events('OnStaleResult')).toMatchObject([{ outcome: { error: boom } }]);
    expect(await errorOf(pipeline, fail)).toBe(boom);
  });

  it('makes callers wait once that time is over, and gets over a refresh that hangs', async () => {
    const { call, clock } = await expired();
    await call(hang);
    await clock.advance('1m');
    expect(await call(() => 'loaded')).toBe('loaded');
    await clock.advance('1m');
    expect([await call(() => 'refreshed'), await call(fail)]).toEqual(['loaded', 'refreshed']);
  });

  it('stores no refresh from before an eviction', async () => {
    const { call, clock, pipeline, after } = await expired();
    await call(after(10, 'deleted'));
    await pipeline.evict('k');
    await clock.advance(10);
    expect(await call(() => 'new')).toBe('new');
  });
});

describe('a refresh in an application', () => {
  it('outlives the deadline of the call around it, and is drained at shutdown', async () => {
    const pipelines = { page: { cache }, outer: { timeout: 50 } };
    const { app, clock } = await running({ propagation: true, pipelines });
    const [page, outer] = ['page', 'outer'].map((name) => app.get(PipelineProvider).get(name));
    const steps = [];
    const refresh = ({ signal }) =>
      new Promise((resolve) => clock.schedule(() => resolve(steps.push(signal.aborted)), 500));
    await page.execute(() => 'old');
    await clock.advance('1m');
    void outer.executeOutcome(() => page.execute(refresh).then(hang));
    await clock.advance(100);
    const closed = app.close().then(() => steps.push('closed'));
    await clock.advance(399);
    expect(steps).toEqual([]);
    await clock.advance(1);
    await closed;
    expect(steps).toEqual([false, 'closed']);
  });
});
