import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { FakeClock } from '../../support/clock.js';
import { eachStore } from '../../support/stores.js';
import { until } from '../../support/until.js';
import { passed, shop } from '../../support/store/limits.js';

eachStore('A shared bulkhead', ({ replica }) => {
  // The clock stands still, so no renewal can make up for a wake-up that was not sent.
  const guarded = (options, rest = {}, clock = new FakeClock()) =>
    shop(replica, { bulkhead: { shared: true, permitLimit: 1, ...options }, ...rest }, { clock });
  const pair = async (options, rest?) => [
    await guarded(options, rest),
    await guarded(options, rest),
  ];
  const admits = (app) => until(async () => (await app.call()) === 'ok');

  it('counts the slots of all replicas together', async () => {
    const [a, b] = await pair({ permitLimit: 3 });
    const held = await Promise.all([a.hold(), a.hold(), b.hold()]);
    expect([await a.call(), await b.call()]).toEqual(['BULKHEAD_FULL', 'BULKHEAD_FULL']);
    await held[0]();
    await admits(b);
    await Promise.all(held.map((free) => free()));
  });

  it('never refuses calls that one replica makes one after another', async () => {
    const a = await guarded({});
    for (let index = 0; index < 20; index++) expect(await a.call()).toBe('ok');
  });

  it('runs every queued call, in order and in its own context, within the limit', async () => {
    const replicas = await pair({ permitLimit: 3, queueLimit: Infinity });
    const storage = new AsyncLocalStorage();
    const indexes = [...Array(30).keys()];
    let [running, most] = [0, 0];
    const orders = await Promise.all(
      replicas.map(async ({ call }) => {
        const order = [];
        const work = async () => {
          order.push(storage.getStore());
          most = Math.max(most, ++running);
          await sleep(2);
          running--;
        };
        await Promise.all(indexes.map((index) => storage.run(index, call, work)));
        return order;
      }),
    );
    expect(orders).toEqual([indexes, indexes]);
    expect(most).toBe(3);
  });

  it('gives a freed slot to the replica that has waited longest', async () => {
    const [a, b] = await pair({ queueLimit: 1 });
    const free = await a.hold();
    const order = [];
    const queued = [b.call(() => order.push('b'))];
    expect(await b.call()).toBe('BULKHEAD_FULL');
    queued.push(a.call(() => order.push('a')));
    await free();
    await Promise.all(queued);
    expect(order).toEqual(['b', 'a']);
  });

  it('keeps neither a slot nor a place in line for a caller that has left', async () => {
    const [a, b] = [await guarded({}), await guarded({ queueLimit: 1 })];
    const free = await a.hold();
    const caller = new AbortController();
    const queued = b.call(undefined, { signal: caller.signal });
    await b.call();
    caller.abort(new Error('left'));
    expect(await queued).toBe('left');
    await free();
    await until(async () => (await a.call()) === 'ok', 3000);
  });

  it('holds the slot of work that ignores a timeout', async () => {
    const clock = new FakeClock();
    const [a, b] = [await guarded({}, { timeout: 100 }, clock), await guarded({})];
    let end;
    const call = a.call(() => new Promise((resolve) => (end = resolve)));
    await until(() => end !== undefined);
    await clock.advance(100);
    expect([await call, await b.call()]).toEqual(['TIMEOUT', 'BULKHEAD_FULL']);
    end();
    await admits(b);
  });

  it('keeps held slots through a reload, and admits the queue if the limit rose', async () => {
    const a = await guarded({ queueLimit: 1 });
    const first = await a.hold();
    const queued = a.hold();
    await a.call();
    await a.update({ bulkhead: { permitLimit: 2, queueLimit: 0 } });
    const second = await queued;
    expect(await a.call()).toBe('BULKHEAD_FULL');
    await Promise.all([first(), second()]);
  });

  it('keeps held slots when a reload turns sharing on, and off again', async () => {
    const a = await guarded({ shared: false, permitLimit: 2 });
    const first = await a.hold();
    await a.update({ bulkhead: { shared: true } });
    const second = await a.hold();
    expect(await a.call()).toBe('BULKHEAD_FULL');
    await a.update({ bulkhead: { shared: false } });
    expect(await a.call()).toBe('BULKHEAD_FULL');
    await Promise.all([first(), second()]);
    expect(passed(await a.calls(3))).toBe(2);
  });

  it('counts each partition apart', async () => {
    const [a, b] = await pair({}, { partitionBy: ({ partition }) => partition });
    const free = await a.hold({ partition: 'x' });
    expect(await b.call(undefined, { partition: 'x' })).toBe('BULKHEAD_FULL');
    expect(await b.call(undefined, { partition: 'y' })).toBe('ok');
    await free();
  });

  it('refuses queued calls when the application closes', async () => {
    const [a, b] = await pair({ queueLimit: 1 });
    const free = await a.hold();
    const queued = b.call();
    await b.call();
    await b.app.close();
    expect(await queued).toBe('BULKHEAD_FULL');
    await free();
  });

  it('lets a call have a free slot while the application closes', async () => {
    const a = await guarded({});
    const [result] = await Promise.all([a.call(), a.app.close()]);
    expect([result, await a.call()]).toEqual(['ok', 'ok']);
  });

  it('has a timer only while it holds a slot', async () => {
    const clock = new FakeClock();
    const a = await guarded({}, {}, clock);
    const idle = clock.pendingTimers;
    const free = await a.hold();
    await until(() => clock.pendingTimers === idle + 1);
    await free();
    await until(() => clock.pendingTimers === idle);
  });
});
