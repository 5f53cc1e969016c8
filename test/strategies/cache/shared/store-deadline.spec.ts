import { EventEmitter } from 'node:events';
import { PipelineBuilder } from 'nestjs-resilience-pipelines/core';
import { boom, fail, hang, script, start, thrower } from '../../../support/calls.js';
import { flush } from '../../../support/clock.js';
import { fleet } from './support.js';

it.each([
  [{}, 250],
  [{ storeTimeout: '20ms' }, 20],
])('takes a silent store for a miss: with %j, after %d ms', async (options, ms) => {
  const { replica, store, clock } = fleet();
  store.before = hang;
  const { pipeline, events } = replica(options);
  const call = start(pipeline, () => 'fresh');
  await clock.advance(ms - 1);
  expect(call.outcome).toBeUndefined();
  await clock.advance(1);
  expect(call.outcome).toEqual({ ok: true, result: 'fresh' });
  expect(events('OnCacheStoreFailed')[0].error.message).toContain(`within ${ms} ms`);
});

it('waits for a silent store once, also if the call then fails', async () => {
  const { replica, store, clock } = fleet();
  store.before = hang;
  const call = start(replica({ staleIfError: '1h' }).pipeline, fail);
  await clock.advance(250);
  expect(call.outcome).toEqual({ ok: false, error: boom });
});

it.each([
  ['rejects', { get: fail, set: fail, del: fail }],
  ['throws', { get: thrower(boom), set: thrower(boom), del: thrower(boom) }],
  ['fails only to write', { get: () => null, set: fail, del: fail }],
])('goes on past a store that %s, and says so every 30 s', async (_, store) => {
  const { replica, clock } = fleet(store);
  const { call, events } = replica();
  for (let second = 0; second <= 30; second++) {
    expect(await call(() => second)).toBe(second);
    await clock.advance('1s');
  }
  const event = { severity: 'Warning', pipeline: 'shop', strategy: 'Cache', error: boom };
  expect(events('OnCacheStoreFailed')).toMatchObject([event, event]);
  expect(clock.pendingTimers).toBe(0);
});

it("listens once for a store's error events, which would otherwise be thrown", async () => {
  const store = new EventEmitter();
  const command = async () => void store.emit('error', boom);
  const { replica } = fleet(Object.assign(store, { get: command, set: command, delete: command }));
  const [a, b] = [replica(), replica()];
  expect([await a.call(() => 1), await b.call(() => 2)]).toEqual([1, 2]);
  expect(b.events('OnCacheStoreFailed')).toMatchObject([{ error: boom }]);
  expect(store.listenerCount('error')).toBe(1);
});

it('stops waiting for a dead store, and finds it again with a trial each second', async () => {
  const { replica, store, clock } = fleet();
  const { pipeline, call } = replica();
  await call(() => 'stored');
  store.before = hang;
  for (let i = 0; i < 3; i++) start(pipeline, fail);
  await clock.advance(250);
  store.requests.length = 0;

  for (let i = 0; i < 20; i++) expect(await call(() => i)).toBe(i);
  store.before = () => {};
  await clock.advance(999);
  expect(await call(() => 'skipped')).toBe('skipped');
  expect(store.requests).toEqual([]);
  await clock.advance(1);
  expect([await call(fail), await call(fail)]).toEqual(['stored', 'stored']);
});

it.each([
  ['nothing', () => hang(), 10],
  ['reads only', (command) => command === 'set' && hang(), 10],
  [
    'every other read',
    (
      (reads) => (command) =>
        command === 'get' && reads++ % 2 && hang()
    )(0),
    1100,
  ],
])('leaves a bounded backlog with a store that answers %s', async (_, behave, most) => {
  const { replica, store, clock } = fleet();
  const { pipeline } = replica({ storeTimeout: 1 });
  let backlog = 0;
  store.before = (command) => {
    const wait = behave(command);
    if (wait) backlog++;
    return wait;
  };
  for (let i = 0; i < 3000; i++) {
    start(pipeline, () => i, { operationKey: `k${i}` });
    await clock.advance(1);
  }
  expect(backlog).toBeGreaterThan(2);
  expect(backlog).toBeLessThanOrEqual(most);
});

it("rejects at once on the caller's abort, and never starts the work", async () => {
  const { replica, store, clock } = fleet();
  store.before = hang;
  const [controller, work] = [new AbortController(), script(1)];
  const call = start(replica().pipeline, work, { signal: controller.signal });
  await flush();
  controller.abort(boom);
  await flush();
  expect(call.outcome).toEqual({ ok: false, error: boom });
  await clock.advance(250);
  expect([work.mock.calls.length, clock.pendingTimers]).toEqual([0, 0]);
});

it('leaves the work half of a short timeout around the cache', async () => {
  const { store, clock } = fleet();
  store.before = hang;
  const pipeline = new PipelineBuilder({ name: 'shop', clock })
    .addTimeout(100)
    .addCache({ ttl: '1m', store, key: () => 'k' })
    .build();
  const call = start(pipeline, () => 'fresh');
  await clock.advance(49);
  expect(call.outcome).toBeUndefined();
  await clock.advance(1);
  expect(call.outcome).toEqual({ ok: true, result: 'fresh' });
});

it('gives cache-manager 4 its expiry in seconds', async () => {
  const { replica, store } = fleet();
  store.checkRefreshThreshold = () => {};
  await replica({ ttl: '1.5s' }).call(() => 1);
  expect(store.requests.at(-1).ttl).toEqual({ ttl: 2 });
});
