import { EventEmitter } from 'node:events';
import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';
import { Keyv as Keyv5 } from 'keyv5';
import { boom, errorWith, fail, hang, start } from '../../../support/calls.js';
import { flush } from '../../../support/clock.js';
import { fleet, TestStore } from './support.js';

const errorsOf = ({ events }) => events('OnCacheStoreFailed').map(({ error }) => error);

/** A store that emits its errors, as Keyv does. */
function emitting() {
  const emitter = new EventEmitter();
  const store = Object.assign(new TestStore(), { on: emitter.on.bind(emitter) });
  return { ...fleet(store), emit: (error) => emitter.emit('error', error) };
}

describe.each([
  ['Keyv 5', Keyv5],
  ['Keyv 6', Keyv],
])('%s', (_, Store) => {
  it.each([
    ['by itself', (keyv) => keyv],
    ['in a cache manager', (keyv) => createCache({ stores: [keyv] })],
  ])('keeps an endless entry %s', async (_, wrap) => {
    const keyv = new Store({ ttl: 60_000 });
    await fleet(wrap(keyv))
      .replica({ ttl: Infinity })
      .call(() => 1);
    await flush();
    const kept = [];
    for await (const [key] of keyv.iterator()) kept.push(await keyv.getRaw(key));
    expect(kept.map(({ expires }) => expires ?? 'never')).toEqual(['never']);
  });

  it("fails the application's own writes as it does without a cache", async () => {
    const store = new Store({
      store: { get: fail, set: fail, has: fail, delete: fail, clear: fail },
    });
    const write = () => store.set('revoked', true).catch((error) => error);
    const alone = await write();
    const a = fleet(store).replica();
    expect(await a.call(() => 1)).toBe(1);
    expect(errorsOf(a)).toEqual([boom]);
    expect(await write()).toBe(alone);
  });
});

describe('what a store answers', () => {
  it.each([undefined, true, 'OK'])('is no failure if a write gives %j', async (answer) => {
    const a = fleet({ get: () => null, set: () => answer, del: () => {} }).replica();
    await a.call(() => 1);
    expect(errorsOf(a)).toEqual([]);
  });

  it('is a failure if a write gives false', async () => {
    const a = fleet({ get: () => null, set: () => false, del: () => {} }).replica();
    await a.call(() => 1);
    expect(errorsOf(a)).toEqual([expect.objectContaining({ message: expect.any(String) })]);
  });

  it('is reported with the error that it emitted for such a write', async () => {
    const { replica, store, emit } = emitting();
    store.set = async () => (emit(boom), false);
    const a = replica();
    await a.call(() => 1);
    expect(errorsOf(a)).toEqual([boom]);
  });

  it("is a hit although another command's error was emitted meanwhile", async () => {
    const { replica, store, emit } = emitting();
    await replica().call(() => 'stored');
    store.before = () => emit(boom);
    expect(await replica().call(fail)).toBe('stored');
  });

  const withCause = errorWith({ error: boom });
  it.each([
    [
      'without the value that cache-manager 5 adds',
      { operation: 'set', data: 1, error: boom },
      boom,
    ],
    ['whole if it is no such wrapper', withCause, withCause],
    ['if it is only text', 'down', 'down'],
  ])('is reported %s', async (_, emitted, reported) => {
    const { replica, store, emit } = emitting();
    store.before = () => emit(emitted);
    const a = replica();
    await a.call(() => 1);
    expect(errorsOf(a)[0]).toBe(reported);
  });

  it('is asked to `del` if it has no `delete`', async () => {
    const values = new Map();
    const { call } = fleet({
      get: () => undefined,
      set: (key, value) => value.startsWith('evicted') || values.set(key, value),
      del: (key) => values.delete(key),
    }).replica();
    await call(() => 1);
    expect(values.size).toBe(1);
    await call(() => Promise.reject(errorWith({ status: 404 }))).catch(() => {});
    expect(values.size).toBe(0);
  });
});

describe('a store that is slow', () => {
  it('is still skipped after its late answers have come', async () => {
    const { replica, store, clock } = fleet();
    const { pipeline, call } = replica();
    store.before = () => new Promise((resolve) => clock.schedule(() => resolve(0), 300));
    for (let i = 0; i < 3; i++) start(pipeline, fail);
    await clock.advance(300);
    store.requests.length = 0;
    store.before = () => {};
    await call(() => 1);
    expect(store.requests).toEqual([]);
  });

  it('is tried only every 30 s with 1,000 requests unanswered, and then trusted again', async () => {
    const { replica, store, clock } = fleet();
    const { pipeline, call } = replica();
    await call(() => 'stored');
    store.before = hang;
    for (let i = 0; i < 1000; i++) start(pipeline, fail);
    await clock.advance(250);
    store.before = () => {};
    await clock.advance(29_999);
    expect(await call(() => 'skipped')).toBe('skipped');
    await clock.advance(1);
    expect([await call(fail), await call(fail)]).toEqual(['stored', 'stored']);
  });

  it('is no failure, and leaves no timer, if it answers in time', async () => {
    const { replica, clock } = fleet();
    const a = replica();
    await a.call(() => 1, { signal: new AbortController().signal });
    expect(clock.pendingTimers).toBe(0);
    await clock.advance('1s');
    expect(errorsOf(a)).toEqual([]);
  });

  it("is not blamed for a deadline that passed while the process's event loop was blocked", async () => {
    const { replica, store } = fleet();
    await replica({}, { clock: undefined }).call(() => 'stored');
    const a = replica({ storeTimeout: 1 }, { clock: undefined });
    store.before = async () => {
      await undefined;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
      await flush();
    };
    await flush();
    expect([await a.call(fail), errorsOf(a)]).toEqual(['stored', []]);
  });
});

it.each([
  ['Array', new (class Page extends Array {})()],
  ['Date', new (class Day extends Date {})()],
  ['Set', new (class Tags extends Set {})()],
  ['Uint8Array', new (class Digest extends Uint8Array {})()],
])('does not store a subclass of %s, which would come back as its base', async (_, result) => {
  const { replica, store } = fleet();
  const a = replica();
  expect(await a.call(() => result)).toBe(result);
  expect([store.values.size, a.events('OnResultNotStored').length]).toEqual([0, 1]);
});
