import { flush } from '../../support/clock.js';
import { memoryFleet, remoteFleet, statusesOf } from '../../support/store/fleet.js';

const FULL = 'BULKHEAD_FULL';
const bulkhead = (options = {}) => ({ bulkhead: { shared: true, permitLimit: 1, ...options } });
const usage = (replica) => replica.view().strategies()[0].state.usage;
const beginAll = (replica, count) =>
  Promise.all(Array.from({ length: count }, () => replica.begin()));
const running = (calls) => calls.filter(({ status }) => status === 'running').length;

async function pair(options = {}, onFailure?) {
  const fleet = remoteFleet();
  const [a, b] = await fleet.several(2, bulkhead(options), onFailure);
  return { ...fleet, a, b };
}

describe('the line for a shared slot', () => {
  it('serves replicas in turn, and sends one with more calls to the back', async () => {
    const [a, b, c] = await memoryFleet().several(3, bulkhead({ queueLimit: 5 }));
    const order = [await a.begin(), await b.begin(), await c.begin(), await a.begin()];
    order.push(await b.begin());
    for (const [turn, call] of order.entries()) {
      expect([turn, call.status, running(order)]).toEqual([turn, 'running', 1]);
      await call.pass();
    }
  });

  it('keeps a place through renewals, and gives up that of a caller that left', async () => {
    const { several, clock } = memoryFleet();
    const [a, b, c] = await several(3, bulkhead({ queueLimit: 5 }));
    const [held, first] = [await a.begin(), await b.begin()];
    await clock.advance(500);
    const second = await c.begin();
    await clock.advance(600);
    await held.pass();
    expect(statusesOf(first, second)).toEqual(['running', 'waiting']);
    await second.abort();
    await first.pass();
    expect([await a.admits(1), clock.pendingTimers]).toEqual([1, 0]);
  });

  it('wakes only the replica whose turn has come', async () => {
    const [a, b, c] = await remoteFleet().several(3, bulkhead({ queueLimit: 5 }));
    const [held] = [await a.begin(), await b.begin(), await c.begin()];
    expect([b.line.sent(), c.line.sent()]).toEqual([['claim'], ['claim']]);
    await held.pass();
    expect([b.line.sent(), c.line.sent()]).toEqual([['claim'], []]);
  });

  it('passes the turn on if the first replica no longer wants it', async () => {
    const [a, b, c] = await remoteFleet().several(3, bulkhead({ queueLimit: 5 }));
    const [held, first, second] = [await a.begin(), await b.begin(), await c.begin()];
    b.line.deaf = true;
    await held.pass();
    expect(second.status).toBe('waiting');
    await first.abort();
    expect(second.status).toBe('running');
  });

  it('finds a free slot within a second if the message was lost', async () => {
    const { a, b, clock } = await pair({ queueLimit: 5 });
    const [held, waiting] = [await a.begin(), await b.begin()];
    b.line.deaf = true;
    await held.pass();
    await clock.advance(999);
    expect(waiting.status).toBe('waiting');
    await clock.advance(1);
    expect(waiting.status).toBe('running');
  });

  it('queues and refuses further calls without asking', async () => {
    const { a, b } = await pair({ queueLimit: 2 });
    await a.begin();
    const calls = [await b.begin(), await b.begin(), await b.begin()];
    expect(statusesOf(...calls)).toEqual(['waiting', 'waiting', FULL]);
    expect([calls[2].error.reason, b.line.sent()]).toEqual(['queue-full', ['claim']]);
    expect(usage(b)).toEqual({ limit: 1, taken: 0, queued: 2 });
  });

  it('does not refuse a call while a slot may be on its way', async () => {
    const { a, b } = await pair({ queueLimit: 1 });
    const [held, first] = [await a.begin(), await b.begin()];
    const resume = b.line.stall();
    await held.pass();
    const second = await b.begin();
    await resume();
    expect(statusesOf(first, second)).toEqual(['running', 'waiting']);
  });

  it('is left by a replica whose caller gave up during the request', async () => {
    const { a, b } = await pair({ queueLimit: 1 });
    const held = await a.begin();
    const resume = b.line.stall();
    await (await b.begin()).abort();
    await resume();
    b.line.deaf = true;
    await held.pass();
    expect((await a.begin()).status).toBe('running');
  });

  it('is not joined by a replica without a queue', async () => {
    const { a, b } = await pair();
    const held = await a.begin();
    expect([await b.succeed(), b.line.sent()]).toEqual([[FULL], ['claim']]);
    await held.pass();
    expect(await a.admits(1)).toBe(1);
  });

  it('refuses a call at queueTimeout, and at shutdown', async () => {
    const { a, b, clock } = await pair({ queueLimit: 2, queueTimeout: 100 });
    await a.begin();
    const first = await b.begin();
    await clock.advance(100);
    const second = await b.begin();
    const resume = b.line.stall();
    const shutDown = await b.beginShutdown();
    expect([first.error.reason, second.error.reason]).toEqual(['wait-too-long', 'closing']);
    await resume();
    await shutDown();
  });

  it('is shown as saturation only for calls that lack a slot, not an answer', async () => {
    const { a, b, clock } = await pair({ queueLimit: 2 });
    const resume = b.line.stall();
    await a.begin();
    await b.begin();
    await clock.advance(200);
    expect(b.view().traffic).toMatchObject({ queued: 0, longestWait: undefined });
    await resume();
    expect(b.view().traffic).toMatchObject({ queued: 1, longestWait: 200 });
  });
});

describe('shared slots', () => {
  it('are given back if they come after their caller has left', async () => {
    const { a, b } = await pair();
    const resume = a.line.stall();
    await (await a.begin()).abort();
    await resume();
    expect([usage(a).taken, await b.admits(1)]).toEqual([0, 1]);
  });

  it('are renewed each second, whatever else happens, and delay closing only while held', async () => {
    const { a, clock } = await pair({ permitLimit: 2 });
    const held = await a.begin();
    await clock.advance(900);
    await a.succeed();
    a.line.sent();
    await clock.advance(100);
    expect([a.line.sent(), a.line.delaysClosing]).toEqual([['claim'], true]);
    await clock.advance('2s');
    await held.pass();
    expect(a.line.sent()).toHaveLength(3);
    await a.line.cut();
    await a.line.mend();
    expect([a.line.sent(), a.line.delaysClosing, clock.pendingTimers]).toEqual([[], false, 0]);
  });

  it('delay closing while they are asked for, but not during an outage', async () => {
    const { a } = await pair();
    a.line.stall();
    const call = await a.begin();
    expect(a.line.delaysClosing).toBe(true);
    await a.line.cut();
    expect([call.status, a.line.delaysClosing]).toEqual(['running', false]);
  });

  it('are no longer renewed once the application has closed', async () => {
    const { a, clock } = await pair();
    await a.begin();
    await a.app.close();
    await clock.advance('1s');
    expect(clock.pendingTimers).toBe(0);
  });

  it('are not asked for by a call that has left in the same tick', async () => {
    const { a } = await pair();
    const caller = new AbortController();
    void a.pipeline.executeOutcome(() => {}, { signal: caller.signal });
    caller.abort();
    await flush();
    expect(a.line.sent()).toEqual([]);
  });

  it('include those that were taken before the sharing began', async () => {
    const { a, b } = await pair({ shared: false, permitLimit: 3 });
    await beginAll(a, 2);
    await a.update({ bulkhead: { shared: true } });
    expect(running(await beginAll(b, 3))).toBe(1);
  });

  it('do not include those that are taken after it has ended', async () => {
    const { a, b, clock } = await pair({ permitLimit: 3 });
    const shared = await a.begin();
    // So that the update does not reach it.
    b.line.deaf = true;
    await a.update({ bulkhead: { shared: false } });
    await a.begin();
    await clock.advance('1s');
    expect(await b.admits(3)).toBe(2);
    await shared.pass();
    expect([a.line.delaysClosing, clock.pendingTimers]).toEqual([false, 0]);
  });

  it('go to the queue at once when a reload raises the limit', async () => {
    const { a, b } = await pair({ queueLimit: 5 });
    await a.begin();
    const calls = await beginAll(b, 3);
    await a.update({ bulkhead: { permitLimit: 3 } });
    expect(running(calls)).toBe(2);
  });

  it('are not given out while more are held than a lowered limit', async () => {
    const { a, b } = await pair({ permitLimit: 3, queueLimit: 1 });
    const held = await beginAll(a, 3);
    await a.update({ bulkhead: { permitLimit: 1 } });
    const waiting = await b.begin();
    for (const call of held) {
      expect(waiting.status).toBe('waiting');
      await call.pass();
    }
    expect(waiting.status).toBe('running');
  });
});

describe('a shared bulkhead through an outage', () => {
  it.each([
    ['local', 2, 'queue-full'],
    ['allow', 6, undefined],
    ['deny', 0, 'store-unavailable'],
  ])("follows onFailure '%s', without asking", async (onFailure, admitted, reason) => {
    const { a } = await pair({ permitLimit: 4 }, onFailure);
    await a.line.cut();
    const calls = await beginAll(a, 6);
    expect([running(calls), calls[5].error?.reason]).toEqual([admitted, reason]);
    expect([usage(a).taken, a.line.sent()]).toEqual([admitted, []]);
  });

  it('serves its queue from its share', async () => {
    const { a } = await pair({ permitLimit: 2, queueLimit: 1 });
    await a.line.cut();
    const calls = await beginAll(a, 3);
    expect([statusesOf(...calls), usage(a).queued]).toEqual([['running', 'waiting', FULL], 1]);
    await calls[0].pass();
    expect(calls[1].status).toBe('running');
  });

  it('refuses its queue at shutdown', async () => {
    const { a } = await pair({ permitLimit: 2, queueLimit: 1 });
    await a.line.cut();
    const calls = await beginAll(a, 2);
    await a.app.close();
    expect(calls[1].error.reason).toBe('closing');
  });

  it('registers its slots as soon as the store is back, though it is empty', async () => {
    const { a, b, store } = await pair({ permitLimit: 4 });
    await a.begin();
    await a.line.cut();
    await a.begin();
    store.erase();
    await a.line.mend();
    expect(running(await beginAll(b, 4))).toBe(2);
  });

  it('then frees a slot whose call ended meanwhile', async () => {
    const { a, b } = await pair();
    const held = await a.begin();
    await a.line.cut();
    await held.pass();
    await a.line.mend();
    expect(await b.admits(1)).toBe(1);
  });

  it('then frees a slot whose grant was lost', async () => {
    const { a, b } = await pair({}, 'deny');
    a.line.stall('replies');
    await a.begin();
    await a.line.cut();
    await a.line.mend();
    expect(await b.admits(1)).toBe(1);
  });

  it('then gives up its place in the line', async () => {
    const { a, b } = await pair({ queueLimit: 1 }, 'deny');
    const [held, waiting] = [await a.begin(), await b.begin()];
    await b.line.cut();
    await waiting.abort();
    await held.pass();
    await b.line.mend();
    expect((await a.begin()).status).toBe('running');
  });
});
