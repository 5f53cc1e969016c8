import { setUp, start } from '../../../support/calls.js';
import { cold, timedOut, unavailable, warm } from './support.js';

// Unless a test says otherwise, the ceiling is 100 slots and the target 500 ms.

describe('an adaptive limit waits', () => {
  it('for 15 attempts before its first cut', async () => {
    const { round } = await warm();
    expect([await round([14, 1000]), await round([1, 1000])]).toEqual([100, 7]);
  });

  it('for more where latencies are mixed', async () => {
    const { round, rounds } = await warm();
    await rounds(10, [60, 10], [20, 370]);
    expect([await round([50, 1000]), await round([20, 1000])]).toEqual([100, 25]);
  });

  it('for only five while it is falling', async () => {
    const { round } = await warm();
    await round([20, 2000]);
    expect([await round([4, 1000]), await round([1, 1000])]).toEqual([8, 2]);
  });

  it('for 15 again once it has risen', async () => {
    const { round } = await warm();
    await round([40, 1000]);
    expect([await round([20, 125]), await round([14, 125])]).toEqual([41, 41]);
  });

  it('for no more than a burst that takes every slot, if that was quick', async () => {
    const { round } = await warm();
    await round([20, 2000]);
    expect(await round([8, 500])).toBe(8);
    expect([await round([8, 300]), await round([7, 300])]).toEqual([8, 11]);
    expect([await round([11, 125]), await round([1, 125])]).toEqual([24, 24]);
  });

  it('for 100 ms, however many calls end sooner', async () => {
    const { send, limitAfter } = await warm();
    await limitAfter(0);
    send([40, 10, timedOut]);
    expect([await limitAfter(99), await limitAfter(1)]).toEqual([100, 4]);
  });

  it('for a second where there are rejections, and for the batch after', async () => {
    const { send, limitAfter } = await warm();
    send([20, 10, unavailable]);
    send([20, 10]);
    expect([await limitAfter(999), await limitAfter(1)]).toEqual([100, 20]);
    send([20, 10]);
    expect([await limitAfter(999), await limitAfter(1)]).toEqual([20, 24]);
    send([20, 10]);
    expect(await limitAfter(100)).toBe(29);
  });

  it('for late attempts if half of their batch was quick', async () => {
    const { round, send, limitAfter } = await warm();
    await round([80, 1000]);
    send([20, 100]);
    send([20, 8000]);
    expect(await limitAfter(7999)).toBe(40);
  });

  it('for the slow attempts of a batch, and leaves out those that start later', async () => {
    const { send, limitAfter } = await warm();
    send([20, 600]);
    await limitAfter(100);
    send([20, 10]);
    expect([await limitAfter(499), await limitAfter(1)]).toEqual([100, 33]);
  });
});

describe('while one call of a small batch hangs, an adaptive limit', () => {
  it('still rises', async () => {
    const { round, rounds, send } = await warm();
    await round([40, 1000]);
    send([1, Infinity]);
    expect((await rounds(20, [19, 100])).at(-1)).toBe(100);
  });

  it('still falls', async () => {
    const { round, rounds, send } = await warm();
    send([1, Infinity]);
    await round([19, 100]);
    expect((await rounds(20, [40, 100, unavailable])).at(-1)).toBeLessThan(100);
  });
});

describe('an adaptive limit does not wait for attempts', () => {
  it('that have run for half as long again as the target', async () => {
    const { send, limitAfter } = await warm();
    send([40, Infinity]);
    await limitAfter(100);
    expect([await limitAfter(650), await limitAfter(50)]).toEqual([100, 26]);
  });

  it('that are late, once their batch has been closed for half their latency', async () => {
    const { send, limitAfter } = await warm();
    send([40, Infinity]);
    const limits = [await limitAfter(800), await limitAfter(800), await limitAfter(1)];
    expect(limits).toEqual([100, 100, 16]);
  });

  it('that are late, but waits four times as long after a cut', async () => {
    const { round, send, limitAfter } = await warm();
    await round([40, 1000]);
    send([19, Infinity]);
    await limitAfter(100);
    expect([await limitAfter(2900), await limitAfter(1)]).toEqual([20, 8]);
  });

  it('that are stragglers in a quick batch', async () => {
    const { round, send, limitAfter } = await warm();
    await round([80, 1000]);
    send([39, 100]);
    send([1, Infinity]);
    expect([await limitAfter(4100), await limitAfter(100)]).toEqual([40, 64]);
  });
});

describe('with a backlog behind its timeout, an adaptive limit falls', () => {
  /** Forty calls hang for 800 ms, and so many others end in the last 700. */
  async function backlog(definition, others: number, answer?) {
    const { send, limitAfter } = await warm(definition);
    send([40, Infinity]);
    await limitAfter(100);
    send([others, 100, answer]);
    return limitAfter(700);
  }

  it('to what the dependency answers within the target', async () => {
    expect(await backlog({ timeout: '1m' }, 14)).toBe(10);
  });

  it('to a tenth, if it answers nothing', async () => {
    expect(await backlog({ timeout: '1m' }, 20, unavailable)).toBe(6);
  });

  it('and only by the latency without a timeout, where no answer is wasted', async () => {
    expect(await backlog({}, 14)).toBe(34);
  });

  it('also in a steady overload', async () => {
    const { round, send, limitAfter } = await warm({ timeout: '1m' });
    await round([40, 1000]);
    await round([20, 100]);
    send([40, Infinity]);
    await limitAfter(100);
    expect(await limitAfter(700)).toBe(4);
  });

  it.each([
    [5, 18],
    [30, 17],
  ])('if the calls in flight have multiplied: %i more leave %i', async (more, limit) => {
    const { send, limitAfter } = await warm({ timeout: '1m' });
    send([20, 700]);
    await limitAfter(100);
    send([more, Infinity]);
    expect(await limitAfter(600)).toBe(limit);
  });
});

describe('the slot of a call that was rejected at once', () => {
  /** How long one call keeps the only slot that hanging calls have left free. */
  async function heldFor(app, answer) {
    const { send, call, clock, limit } = app;
    send([limit() - 1, Infinity]);
    send([1, 30, answer]);
    const from = clock.now();
    while (!(await call(() => 'ok')).ok) await clock.advance(10);
    return clock.now() - from;
  }

  it.each([
    ['stays taken for the usual latency while the limit is low', 100, unavailable, 100],
    ['stays taken for a second at most', 4000, unavailable, 1000],
    ['is free at once after any other answer', 100, () => 'ok', 30],
  ])('%s', async (_, usual, answer, ms) => {
    const app = await warm({ usual });
    await app.round([40, usual * 10]);
    expect(await heldFor(app, answer)).toBe(ms);
  });

  it('is free at once while the limit is at its ceiling', async () => {
    expect(await heldFor(await warm(), unavailable)).toBe(30);
  });
});

describe('a lowered adaptive limit', () => {
  it('is lifted by half a minute without calls, and no less', async () => {
    const { round, limitAfter } = await warm();
    await round([40, 1000]);
    expect([await limitAfter(29_999), await limitAfter(30_000)]).toEqual([20, 100]);
  });

  it('is not lifted while a call hangs', async () => {
    const { round, send, limitAfter } = await warm();
    await round([40, 1000]);
    send([1, Infinity]);
    expect(await limitAfter(60_000)).toBe(20);
  });

  it('is not brought back by attempts that end after it was turned off', async () => {
    const { send, control, limitAfter } = await warm();
    send([40, 1000]);
    await control.update('db', { bulkhead: { adaptive: false } });
    expect(await limitAfter(2000)).toBe(100);
  });

  it('differs from one at its ceiling, which moves with the ceiling', async () => {
    const { control, limit } = await cold();
    await control.update('db', { bulkhead: { permitLimit: 200 } });
    expect(limit()).toBe(200);
  });

  it.each([
    [29_000, 20],
    [30_000, 100],
  ])('in a full table of partitions, after %i ms, admits %i', async (pause, admitted) => {
    const bulkhead = { permitLimit: 100, adaptive: { targetLatency: 500 } };
    const { pipeline, clock, after } = setUp({ bulkhead, maxPartitions: 2 });
    const burst = (count, partition, ms) =>
      Array.from({ length: count }, () => start(pipeline, after(ms), { partition }));
    burst(40, 'slow', 1000);
    await clock.advance(1000 + pause);
    for (const partition of ['a', 'b']) await pipeline.execute(() => 'ok', { partition });
    const calls = burst(100, 'slow', 10);
    await clock.advance(10);
    expect(calls.filter(({ outcome }) => outcome.ok)).toHaveLength(admitted);
  });
});
