import { flush } from '../../../support/clock.js';
import { memoryFleet, remoteFleet, statusesOf } from '../../../support/store/fleet.js';

const ALGORITHMS = ['sliding-window', 'fixed-window', 'token-bucket'];
const LIMITED = 'RATE_LIMITED';
const limiter = (options = {}) => ({
  rateLimiter: { shared: true, permitLimit: 1, window: 400, ...options },
});
const queued = (replica) => replica.view().strategies()[0].state.usage.queued;

describe.each([
  ['a MemoryStore', memoryFleet],
  ['a remote store', remoteFleet],
])('a rate limit in %s', (_, fleet) => {
  it('lets each queued call go exactly when its permit comes', async () => {
    const { several, clock } = fleet();
    const [a, b] = await several(2, limiter({ queueLimit: 2 }));
    await a.succeed();
    await clock.advance(100);
    const calls = [await b.begin(), await b.begin(), await b.begin()];
    expect(calls[2].error).toMatchObject({ reason: 'queue-full' });
    expect(queued(b)).toBe(2);
    await clock.advance(299);
    expect(statusesOf(...calls)).toEqual(['waiting', 'waiting', LIMITED]);
    await clock.advance(1);
    expect(statusesOf(...calls)).toEqual(['running', 'waiting', LIMITED]);
    await clock.advance(400);
    expect(statusesOf(...calls)).toEqual(['running', 'running', LIMITED]);
    expect(queued(b)).toBe(0);
  });

  it('tells a refused caller how long is left', async () => {
    const { several, clock } = fleet();
    const [a, b] = await several(2, limiter());
    await clock.advance(50);
    await a.succeed();
    await clock.advance(100);
    expect((await b.begin()).error.retryAfter).toBe(300);
    await clock.advance(299);
    expect((await b.begin()).error.retryAfter).toBe(1);
    await clock.advance(1);
    expect(await b.admits(2)).toBe(1);
  });

  it('keeps what was spent before the sharing began, and adds it only once', async () => {
    const { several, clock } = fleet();
    const [a, b] = await several(2, limiter({ shared: false, permitLimit: 5 }));
    await a.succeed(3);
    await a.update({ rateLimiter: { shared: true } });
    expect([await a.admits(1), await b.admits(5)]).toEqual([1, 1]);
    await clock.advance(400);
    expect(await a.admits(9)).toBe(5);
  });

  it('keeps what all have spent when the algorithm changes', async () => {
    const [a, b] = await fleet().several(2, limiter({ permitLimit: 5 }));
    await a.succeed();
    await b.succeed(2);
    await a.update({ rateLimiter: { algorithm: 'fixed-window' } });
    expect([await a.admits(1), await a.admits(5)]).toEqual([1, 1]);
  });

  it('applies a raised limit at once, to queued calls and to new ones', async () => {
    const { join } = fleet();
    const a = await join(limiter({ queueLimit: 1 }));
    await a.succeed();
    const call = await a.begin();
    await a.update({ rateLimiter: { permitLimit: 2 } });
    expect(call.status).toBe('running');
    await a.update({ rateLimiter: { permitLimit: 3, queueLimit: 0 } });
    expect(await a.admits(2)).toBe(1);
  });

  it('refuses its queue at shutdown, leaves no timer, and still gives a free permit', async () => {
    const { join, clock } = fleet();
    const a = await join(limiter({ queueLimit: 5, window: '1m' }));
    await a.succeed();
    const call = await a.begin();
    const shutDown = await a.beginShutdown();
    expect(call.error.reason).toBe('closing');
    expect((await a.begin()).error.reason).toBe('closing');
    expect(await a.admits(2, { partition: 'x' })).toBe(1);
    await shutDown();
    expect(clock.pendingTimers).toBe(0);
  });
});

describe('the requests for permits', () => {
  it('are one for the calls of a tick, or of a round trip, and at most 1,000 calls each', async () => {
    const a = await remoteFleet().join(limiter({ permitLimit: 2000, algorithm: 'fixed-window' }));
    const resume = a.line.stall();
    const calls = [await a.begin(), await a.begin(), await a.begin()];
    expect([queued(a), a.view().strategies()[0].state.usage.taken]).toEqual([0, 0]);
    await resume();
    expect(statusesOf(...calls)).toEqual(['running', 'running', 'running']);
    expect(a.line.sent()).toEqual(['take', 'take']);
    expect(await a.admits(1001)).toBe(1001);
    expect(a.line.sent()).toEqual(['take', 'take']);
  });

  it('stop while it is known that there is none, but for no more than a second', async () => {
    const { join, clock } = remoteFleet();
    const a = await join(limiter({ window: '1h' }));
    const takes = async (pause) => {
      await clock.advance(pause);
      await a.succeed();
      return a.line.sent().filter((name) => name === 'take').length;
    };
    expect([await takes(0), await takes(999), await takes(1)]).toEqual([1, 0, 1]);
  });

  it('are one for each queued call, whose permit is booked', async () => {
    const { several, clock } = remoteFleet();
    const [a, b] = await several(2, limiter({ queueLimit: 5 }));
    await a.succeed();
    const calls = [await b.begin(), await b.begin()];
    expect(b.line.sent()).toEqual(['take']);
    await clock.advance(400);
    expect(b.line.sent()).toEqual(['take']);
    await clock.advance(400);
    expect([b.line.sent(), statusesOf(...calls)]).toEqual([[], ['running', 'running']]);
  });

  it('do not use a booked permit early, when a later call asks again', async () => {
    const { join, clock } = remoteFleet();
    const a = await join(limiter({ queueLimit: 5, window: '3s' }));
    await a.succeed();
    const first = await a.begin();
    await clock.advance(1500);
    const second = await a.begin();
    await clock.advance(1499);
    expect(statusesOf(first, second)).toEqual(['waiting', 'waiting']);
    await clock.advance(1);
    expect(statusesOf(first, second)).toEqual(['running', 'waiting']);
  });

  it.each([
    ['has no queue', {}],
    ['would not wait that long', { queueLimit: 1, queueTimeout: 100 }],
  ])('book nothing for a replica that %s', async (_, options) => {
    const { several, clock } = remoteFleet();
    const [a, b] = await several(2, limiter(options));
    await a.succeed();
    const call = await b.begin();
    await clock.advance(400);
    expect([call.status, b.line.sent()]).toEqual([LIMITED, ['take']]);
    expect(await a.admits(1)).toBe(1);
  });

  it('return a booking whose caller has left, before they ask again', async () => {
    const { several, clock } = remoteFleet();
    const [a, b] = await several(2, limiter({ queueLimit: 1 }));
    await a.succeed();
    const left = await b.begin();
    const resume = b.line.stall();
    await left.abort();
    const next = await b.begin();
    expect(b.line.sent()).toEqual(['take', 'cancel']);
    await resume();
    await clock.advance(400);
    expect(next.status).toBe('running');
  });

  it('return a booking that came after its caller had left', async () => {
    const { several, clock } = remoteFleet();
    const [a, b] = await several(2, limiter({ queueLimit: 1 }));
    await a.succeed();
    const resume = b.line.stall('replies');
    await (await b.begin()).abort();
    await resume();
    expect([b.line.sent(), clock.pendingTimers]).toEqual([['take', 'cancel'], 2]);
  });

  it('are not made for a call that has left in the same tick', async () => {
    const a = await remoteFleet().join(limiter());
    const caller = new AbortController();
    void a.pipeline.executeOutcome(() => {}, { signal: caller.signal });
    caller.abort();
    await flush();
    expect(a.line.sent()).toEqual([]);
  });

  it('count no permit on this replica for a caller that left during the round trip', async () => {
    const a = await remoteFleet().join(limiter({ permitLimit: 5 }));
    const resume = a.line.stall();
    await (await a.begin()).abort();
    await resume();
    await a.succeed(2);
    expect(a.view().strategies()[0].state.usage.taken).toBe(2);
  });

  it('do not refuse a call on an answer from before a reload', async () => {
    const [a, b] = await remoteFleet().several(2, limiter());
    await a.succeed();
    const resume = b.line.stall('replies');
    const call = await b.begin();
    await a.update({ rateLimiter: { permitLimit: 2 } });
    await resume();
    expect(call.status).toBe('running');
  });

  it('refuse a call that came during the round trip without asking again', async () => {
    const [a, b] = await remoteFleet().several(2, limiter());
    await a.succeed();
    const resume = b.line.stall('replies');
    const calls = [await b.begin(), await b.begin()];
    await resume();
    expect([statusesOf(...calls), b.line.sent()]).toEqual([[LIMITED, LIMITED], ['take']]);
  });

  it('ask again for such a call if a permit may have come during a slow round trip', async () => {
    const { several, clock } = remoteFleet();
    const [a, b] = await several(2, limiter());
    await a.succeed();
    const resume = b.line.stall('replies');
    const first = await b.begin();
    await clock.advance(400);
    const second = await b.begin();
    await resume();
    expect(statusesOf(first, second)).toEqual([LIMITED, 'running']);
  });

  it('are awaited by a call at shutdown, and without queueTimeout where there is no queue', async () => {
    const { join, clock } = remoteFleet();
    const a = await join(limiter({ queueTimeout: 10 }));
    const resume = a.line.stall();
    const call = await a.begin();
    await clock.advance(50);
    const shutDown = await a.beginShutdown();
    await resume();
    expect(call.status).toBe('running');
    await shutDown();
  });
});

describe.each(ALGORITHMS)('replicas with different rates in a MemoryStore: %s', (algorithm) => {
  it('each count what the other spends, by their own window', async () => {
    const { join, clock } = memoryFleet();
    const long = await join(limiter({ algorithm, permitLimit: 10, window: '1h' }));
    const short = await join(limiter({ algorithm, permitLimit: 2, window: 50 }));
    expect([await long.admits(4), await short.admits(5)]).toEqual([4, 0]);
    for (let round = 0; round < 2; round++) {
      await clock.advance(100);
      expect(await short.admits(5)).toBe(2);
    }
    expect(await long.admits(10)).toBe(2);
  });

  it.each([[{ permitLimit: 20, window: '1h' }], [{ permitLimit: 10, window: 50 }]])(
    'keep their accounts apart if only one option differs: %j',
    async (options) => {
      const { join, clock } = memoryFleet();
      const a = await join(limiter({ algorithm, permitLimit: 10, window: '1h' }));
      const b = await join(limiter({ algorithm, ...options }));
      await a.succeed(3);
      await clock.advance(100);
      await b.succeed(3);
      expect(await a.admits(10)).toBe(4);
    },
  );

  it('go on from the latest account when a reload returns to an earlier rate', async () => {
    const a = await memoryFleet().join(limiter({ algorithm, permitLimit: 10, window: '1h' }));
    await a.succeed(2);
    await a.update({ rateLimiter: { permitLimit: 20 } });
    await a.succeed(3);
    await a.update({ rateLimiter: { permitLimit: 10 } });
    expect(await a.admits(10)).toBe(5);
  });

  it('do not hold the slower back for longer than its window', async () => {
    const { join, clock } = memoryFleet();
    const slow = await join(limiter({ algorithm, permitLimit: 2, window: 100 }));
    const fast = await join(limiter({ algorithm, permitLimit: 50, window: 100 }));
    await slow.succeed();
    await fast.succeed(40);
    expect(await slow.admits(1)).toBe(0);
    await clock.advance(100);
    expect(await slow.admits(5)).toBe(2);
  });
});

it("counts in a full sliding window what a MemoryStore's faster replica spends", async () => {
  const { join, clock } = memoryFleet();
  const [slow, fast] = [await join(limiter()), await join(limiter({ permitLimit: 50 }))];
  await slow.succeed();
  await clock.advance(200);
  await fast.succeed();
  await clock.advance(200);
  expect(await slow.admits(1)).toBe(0);
});

it('needs no timer for a limit in a MemoryStore while no call waits', async () => {
  const { join, clock } = memoryFleet();
  await (await join(limiter({ window: '1h' }))).succeed(2);
  expect(clock.pendingTimers).toBe(0);
});

it("keeps a partition's spent permits while a MemoryStore sweeps out others", async () => {
  const { several, clock } = memoryFleet();
  const [a, b] = await several(2, limiter());
  const visit = (from) =>
    Promise.all(Array.from({ length: 50 }, (_, id) => a.succeed(1, { partition: from + id })));
  await visit(0);
  await clock.advance(400);
  await a.succeed(1, { partition: 'spent' });
  await visit(50);
  expect(await b.succeed(1, { partition: 'spent' })).toEqual([LIMITED]);
});
