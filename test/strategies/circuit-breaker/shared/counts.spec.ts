import { fail } from '../../../support/calls.js';
import { flush } from '../../../support/clock.js';
import { breaker, memoryFleet, remoteFleet, statesOf } from '../../../support/store/fleet.js';

const run = (consecutiveFailures, options = {}) => breaker({ consecutiveFailures, ...options });
const ratio = (options = {}) => ({
  circuitBreaker: { shared: true, failureRatio: 0.5, minimumThroughput: 8, ...options },
});
const counts = ({ line }) => line.sent().filter((name) => name === 'count').length;

describe("sending a shared breaker's counts", () => {
  it('takes one request for 100 ms of calls, and none while there are no calls', async () => {
    const { join, clock } = remoteFleet();
    const a = await join(run(5));
    for (let round = 0; round < 2; round++) {
      await a.succeed(3);
      await clock.advance(99);
      await a.fail(1, { partition: 'x' });
      expect(counts(a)).toBe(0);
      await clock.advance(1);
      expect(counts(a)).toBe(1);
      await clock.advance(300);
      expect(counts(a)).toBe(0);
    }
  });

  it('tells the others at once of a first success, and of one after half a window', async () => {
    const { several, clock } = remoteFleet();
    const [a] = await several(2, ratio({ samplingDuration: '2s' }));
    const sentAtOnce = async (pause) => {
      await clock.advance(pause);
      counts(a);
      await a.succeed();
      return counts(a);
    };
    expect(await sentAtOnce(500)).toBe(1);
    expect(await sentAtOnce(999)).toBe(0);
    expect(await sentAtOnce(1000)).toBe(1);
    await a.control.close('pay');
    expect(await sentAtOnce(200)).toBe(1);
  });

  it('does not make a request for each of a flood of new partitions', async () => {
    const { several, clock } = remoteFleet();
    const [a] = await several(2, run(5));
    await clock.advance(50);
    for (let partition = 0; partition < 20; partition++) {
      await a.succeed(1, { partition });
      await clock.advance(1);
    }
    expect(counts(a)).toBe(2);
  });

  it('puts no more than 100 partitions in one request', async () => {
    const { join, clock } = remoteFleet();
    const a = await join(run(5));
    await Promise.all(Array.from({ length: 101 }, (_, partition) => a.succeed(1, { partition })));
    await clock.advance(100);
    expect(counts(a)).toBe(2);
  });

  it('sends the last ones as a replica shuts down, and leaves no timer', async () => {
    const { several, clock, store } = remoteFleet();
    const [a, b] = await several(2, run(3));
    const late = await a.begin();
    await a.fail(2);
    await a.app.close();
    const timers = clock.pendingTimers;
    await late.pass();
    expect(clock.pendingTimers).toBe(timers);
    await b.fail();
    await clock.advance(100);
    expect(statesOf(b)).toEqual(['open']);
    await b.app.close();
    expect([clock.pendingTimers, store.subscriptions]).toEqual([0, 0]);
  });

  it('does not send again those that were lost', async () => {
    const { several, clock } = remoteFleet();
    const [a, b] = await several(2, run(3));
    await a.fail(2);
    await a.line.cut();
    await clock.advance(100);
    await a.line.mend();
    await b.fail(2);
    await clock.advance(300);
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
  });

  it('drops those from before a manual close, and counts those after it', async () => {
    const { several, clock } = memoryFleet();
    const [a, b] = await several(2, run(4));
    await a.fail(2);
    await b.control.close('pay');
    await flush();
    await a.fail();
    await b.fail(2);
    await clock.advance(300);
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
    await b.fail();
    await clock.advance(100);
    expect(statesOf(a, b)).toEqual(['open', 'open']);
  });

  it('ignores those of a replica that has not heard of a break and its end', async () => {
    const { several, clock } = remoteFleet();
    const [a, b] = await several(2, run(3, { breakDuration: 10 }));
    b.line.deaf = true;
    await b.fail(2);
    await a.fail(3);
    await clock.advance(10);
    await a.succeed();
    await clock.advance(100);
    await a.fail(2);
    await clock.advance(300);
    expect([a.changes(), b.changes()]).toEqual([['Opened', 'HalfOpened', 'Closed'], []]);
  });

  it("judges the other partitions of a request in which one's counts were ignored", async () => {
    const { several, clock } = remoteFleet();
    const [a, b] = await several(2, run(2));
    b.line.deaf = true;
    await a.fail(2, { partition: 'open' });
    await a.fail();
    await clock.advance(100);
    await b.fail(1, { partition: 'open' });
    await b.fail();
    await clock.advance(100);
    expect(await a.succeed()).toEqual(['CIRCUIT_OPEN']);
  });

  it('does not open a circuit on totals that were overtaken by a manual close', async () => {
    const { several, clock } = remoteFleet();
    const [a, b] = await several(2, run(2));
    await a.fail();
    await b.fail();
    const resume = b.line.stall('replies');
    await clock.advance(100);
    await a.control.close('pay');
    await flush();
    await resume();
    expect([a.changes(), b.changes()]).toEqual([[], []]);
  });

  it('does not open a circuit that has stopped being shared', async () => {
    const { several, clock } = memoryFleet();
    const [a, b] = await several(2, run(2));
    await a.fail();
    await clock.advance(100);
    await b.fail();
    await b.update({ circuitBreaker: { shared: false } });
    await clock.advance(300);
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
  });
});

describe('a run of failures across replicas', () => {
  it('goes on from the failures that a batch ended in', async () => {
    const { several, clock } = memoryFleet();
    const [a, b] = await several(2, run(4));
    await a.succeed();
    await a.fail(2);
    await a.succeed();
    await a.fail(2);
    await clock.advance(100);
    await b.fail();
    await clock.advance(300);
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
    await b.fail();
    await clock.advance(100);
    expect(statesOf(a, b)).toEqual(['open', 'open']);
    expect(a.view().strategies()[0].state.trip).toMatchObject({
      by: 'the fleet',
      counts: { total: 4, failures: 4 },
    });
  });

  it('opens nothing if a success has already followed it', async () => {
    const { several, clock } = memoryFleet();
    const [a, b] = await several(2, run(4));
    await b.succeed();
    await a.fail(2);
    await clock.advance(100);
    await b.fail(2);
    await b.succeed();
    await clock.advance(300);
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
  });

  it("does not take a replica's own earlier batches for another's failures", async () => {
    const { several, clock } = memoryFleet();
    const [bad, healthy] = await several(2, run(3));
    await healthy.succeed();
    for (let batch = 0; batch < 3; batch++) {
      await bad.fail();
      await clock.advance(200);
    }
    expect(statesOf(bad, healthy)).toEqual(['open', 'closed']);
  });

  it('is borne out by a failure that another replica had yet to report', async () => {
    const { several, clock } = memoryFleet();
    const [a, b] = await several(2, run(5));
    await b.succeed();
    await b.fail();
    await a.fail(5);
    expect(statesOf(a, b)).toEqual(['open', 'closed']);
    await a.succeed();
    await clock.advance(100);
    expect([a.changes(), b.changes()]).toEqual([['Opened'], ['Opened']]);
  });

  it('is checked once more if the others contradict it, and not for ever', async () => {
    const { several, clock } = remoteFleet();
    const [bad, healthy] = await several(2, run(1));
    await healthy.succeed();
    await bad.fail();
    await clock.advance(900);
    expect(counts(bad)).toBe(2);
  });
});

describe("the fleet's failure ratio", () => {
  /** Each step is one batch of one of two replicas. A third looks on. */
  async function after(steps, options?) {
    const { several, clock } = memoryFleet();
    const [a, b, idle] = await several(3, ratio(options));
    for (const [who, successes, failures, pause = 200] of steps) {
      await { a, b }[who].succeed(successes);
      await { a, b }[who].fail(failures);
      await clock.advance(pause);
    }
    return statesOf(a, idle);
  }

  // prettier-ignore
  it.each([
    ['opens at exactly the ratio and the throughput', [['b', 2, 2], ['a', 2, 2]], 'open', 'open'],
    ['waits for the throughput', [['b', 0, 4], ['a', 0, 3]], 'closed', 'closed'],
    ['waits for the pooled ratio', [['b', 4, 2], ['a', 1, 2]], 'closed', 'closed'],
    ['is not reached by a replica that is itself below it', [['b', 0, 6], ['a', 2, 1]], 'closed', 'closed'],
    ['opens if the others fail at half of it', [['b', 3, 1], ['a', 0, 8]], 'open', 'open'],
    ["needs no pooled ratio once a replica's circuit has opened", [['b', 3, 1], ['a', 4, 4]], 'open', 'open'],
    ['takes the word of a replica that was short of the throughput before', [['a', 0, 4], ['a', 0, 4]], 'open', 'open'],
    ['stays closed if the others fail less', [['b', 4, 1], ['a', 0, 8]], 'open', 'closed'],
    ['takes the word of the only replica with calls', [['a', 4, 4]], 'open', 'open'],
    ['takes that word over several buckets', [['a', 2, 1, 3000], ['a', 2, 1], ['a', 0, 2]], 'open', 'open'],
    ["does not take a replica's older failures for another's", [['b', 2, 0], ['a', 0, 3, 3000], ['a', 0, 3], ['a', 0, 2]], 'open', 'closed'],
  ])('%s', async (_, steps, ...states) => {
    expect(await after(steps)).toEqual(states);
  });

  // prettier-ignore
  it.each([
    ['counts failures to the end of the window', [['b', 0, 4, 999], ['a', 0, 4]], 'open', 'open'],
    ['forgets them then', [['b', 0, 4, 1000], ['a', 0, 4]], 'closed', 'closed'],
    ['forgets the older ones first', [['b', 0, 1, 100], ['b', 0, 4, 900], ['a', 0, 4]], 'open', 'open'],
    ['forgets that another replica did well', [['b', 5, 0, 1200], ['a', 0, 8]], 'open', 'open'],
    ["forgets a replica's own calls too", [['a', 9, 0, 1200], ['b', 2, 0], ['a', 0, 8]], 'open', 'closed'],
  ])('%s', async (_, steps, ...states) => {
    expect(await after(steps, { samplingDuration: '1s' })).toEqual(states);
  });

  it('opens when successes that were on their way complete the throughput', async () => {
    const { several, clock } = memoryFleet();
    const [a, b] = await several(2, ratio());
    await b.succeed();
    await b.fail();
    await clock.advance(200);
    await a.fail(4);
    await clock.advance(50);
    await b.succeed(2);
    await clock.advance(100);
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
    await clock.advance(50);
    expect(statesOf(a, b)).toEqual(['open', 'open']);
    expect(b.view().strategies()[0].state.trip.counts).toEqual({ total: 8, failures: 5 });
  });

  it('keeps the failures of a longer window for the replica that has it', async () => {
    const { join, clock } = memoryFleet();
    const [long, short] = [await join(ratio()), await join(ratio({ samplingDuration: 50 }))];
    for (const each of [long, short, short, long]) {
      await each.fail(2);
      await clock.advance(200);
    }
    expect(statesOf(long, short)).toEqual(['open', 'open']);
  });

  it.each([0, 9])('makes no second request about a few failures and %d successes', async (ok) => {
    const { join, clock } = remoteFleet();
    const a = await join(ratio());
    await a.succeed(ok);
    await a.fail(3);
    await clock.advance(500);
    expect(counts(a)).toBe(1);
  });

  it('opens for 5 s if a breakDuration function throws', async () => {
    const { several, clock } = memoryFleet();
    const [a, b] = await several(2, ratio({ breakDuration: fail }));
    await a.fail(4);
    await b.fail(4);
    await clock.advance(100);
    expect(a.events.at(-1)).toMatchObject({ name: 'OnCircuitOpened', breakDuration: 5000 });
  });
});

describe('a replica that failed where another did well', () => {
  async function suspected() {
    const { several, clock } = memoryFleet();
    const [bad, healthy] = await several(2, run(2));
    await healthy.succeed(1, { partition: 'busy' });
    await bad.fail(2, { partition: 'busy' });
    await clock.advance(200);
    /** Fails for a tenant that only it has seen, and tells whether the fleet took its word. */
    const isBelieved = async (partition) => {
      await bad.fail(2, { partition });
      await clock.advance(200);
      return (await healthy.succeed(1, { partition }))[0] === 'CIRCUIT_OPEN';
    };
    return { bad, healthy, isBelieved };
  }

  it.each([
    ['a success of its own', ({ bad }) => bad.succeed(1, { partition: 'other' })],
    ['a manual close', ({ healthy }) => healthy.control.close('pay').finally(flush)],
  ])('is believed again only after %s', async (_, step) => {
    const scene = await suspected();
    expect(await scene.isBelieved('first')).toBe(false);
    await step(scene);
    expect(await scene.isBelieved('second')).toBe(true);
  });

  it.each([
    ['its own', 0, 'open'],
    ["another's", 1, 'closed'],
  ])(
    'opens the fleet again only if the probe that passed was its own: %s',
    async (_, prober, state) => {
      const { several, clock } = memoryFleet();
      const all = await several(2, run(1));
      await all[0].fail();
      await clock.advance('2s');
      await all[prober].succeed();
      await all[0].fail();
      await clock.advance(200);
      expect(statesOf(...all)).toEqual(['open', state]);
    },
  );
});
