import { fail, hang, setUp, start } from '../../support/calls.js';
import { taking } from '../../support/taking.js';

/** One slot, a queue and a timeout of a second. */
function queueing() {
  const app = setUp({ timeout: 1000, bulkhead: { permitLimit: 1, queueLimit: 100 } });
  const { pipeline, clock, after } = app;
  return {
    ...app,
    /** Runs so many calls in turn, each for `ms`. */
    async teach(count: number, ms: number, work: any = after(ms), options?) {
      for (let i = 0; i < count; i++) {
        start(pipeline, work, options);
        await clock.advance(ms);
      }
    },
    /** Whether a quick call is started that gets the slot with so much time left. */
    async startsWith(left: number, options?) {
      start(pipeline, after(1000 - left), { operationKey: 'ahead' });
      const call = start(pipeline, () => 'ok', options);
      await clock.advance(1000 - left);
      return call.outcome.ok;
    },
  };
}

describe('the time that a queued call needs', () => {
  it('is more than the quickest of the latest calls took', async () => {
    const { teach, startsWith } = queueing();
    await teach(3, 300);
    expect([await startsWith(300), await startsWith(301)]).toEqual([false, true]);
  });

  it('is learnt from failures too, at their own length', async () => {
    const { teach, startsWith, after } = queueing();
    await teach(3, 300, () => after(300)().then(fail));
    expect([await startsWith(300), await startsWith(301)]).toEqual([false, true]);
  });

  it('is not learnt from calls that their callers cut short', async () => {
    const { teach, startsWith, pipeline, clock } = queueing();
    await teach(3, 300);
    const caller = new AbortController();
    start(pipeline, taking(clock, 300), { signal: caller.signal });
    await clock.advance(10);
    caller.abort();
    await clock.advance(0);
    expect(await startsWith(200)).toBe(false);
  });

  it('is learnt from work that went on after its caller had left', async () => {
    const { teach, startsWith, pipeline, clock, after } = queueing();
    await teach(3, 300);
    const caller = new AbortController();
    start(pipeline, after(100), { signal: caller.signal });
    caller.abort();
    await clock.advance(100);
    expect(await startsWith(200)).toBe(true);
  });

  it('is learnt afresh after a minute without calls', async () => {
    const { teach, startsWith, clock } = queueing();
    await teach(3, 300);
    await clock.advance(60_001);
    await teach(2, 300);
    expect(await startsWith(200)).toBe(true);
  });

  it('is not forgotten in a shorter pause', async () => {
    const { teach, startsWith, clock } = queueing();
    await teach(2, 300);
    await clock.advance(60_000);
    await teach(1, 300);
    expect(await startsWith(200)).toBe(false);
  });

  it('is learnt together for the operations past the fiftieth', async () => {
    const { teach, startsWith } = queueing();
    await startsWith(999, { operationKey: 'ahead' });
    for (let i = 1; i < 50; i++) await teach(1, 1, undefined, { operationKey: `early ${i}` });
    await teach(3, 300, undefined, { operationKey: 'late' });
    expect(await startsWith(200, { operationKey: 'later' })).toBe(false);
    expect(await startsWith(200, { operationKey: 'early 1' })).toBe(true);
  });
});

it('holds no timer for a queueTimeout of Infinity', () => {
  const bulkhead = { permitLimit: 1, queueLimit: 1, queueTimeout: Infinity };
  const { pipeline, clock } = setUp({ bulkhead });
  [1, 2].forEach(() => start(pipeline, hang));
  expect(clock.pendingTimers).toBe(0);
});

it('queues a batch again for a dependency that has recovered', async () => {
  const rateLimiter = {
    algorithm: 'token-bucket',
    permitLimit: 10,
    window: '1s',
    burst: 1,
    queueLimit: 99,
  };
  const { pipeline, clock, after } = setUp({ totalTimeout: '10s', rateLimiter });
  async function batch(work) {
    const calls = Array.from({ length: 30 }, () => start(pipeline, work));
    await clock.advance('30s');
    return calls.filter(({ outcome }) => outcome.ok).length;
  }
  expect(await batch((context) => context.untilAborted(hang))).toBe(0);
  expect(await batch(after(1000))).toBe(30);
});
