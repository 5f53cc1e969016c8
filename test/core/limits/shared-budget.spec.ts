import { boom } from '../../support/calls.js';
import { flush } from '../../support/clock.js';
import { memoryFleet, remoteFleet } from '../../support/store/fleet.js';

const budget = (options = {}) => ({
  retry: {
    maxRetryAttempts: 1,
    delay: 0,
    budget: { shared: true, ratio: 0, minPerSecond: 0, window: '10s', ...options },
  },
});

/** Makes so many calls that fail at first, one after another, and counts those that were retried. */
async function retries({ pipeline }, calls, options?) {
  let retried = 0;
  const work = ({ attemptNumber }) => (attemptNumber > 0 ? retried++ : Promise.reject(boom));
  for (let call = 0; call < calls; call++)
    await pipeline.executeOutcome(work, options).finally(flush);
  return retried;
}

describe('a shared budget', () => {
  it("lets one replica spend what another's calls have earned, and no more", async () => {
    const { several, clock } = memoryFleet();
    const [a, b] = await several(2, budget({ ratio: 0.1 }));
    await a.succeed(30);
    await b.succeed();
    await clock.advance(250);
    await b.succeed();
    await clock.advance(250);
    expect(await retries(b, 6)).toBe(3);
  });

  it('reports a retry at once', async () => {
    const [a, b] = await memoryFleet().several(2, budget({ minPerSecond: 0.4 }));
    expect(await retries(a, 3)).toBe(3);
    await b.succeed();
    expect(await retries(b, 3)).toBe(1);
  });

  it('counts its own attempts that the store has not yet answered for', async () => {
    const { join, clock } = remoteFleet();
    const a = await join(budget({ ratio: 0.1 }));
    await a.succeed(10);
    await clock.advance(250);
    await a.succeed(10);
    a.line.stall();
    expect(await retries(a, 1)).toBe(1);
    await a.succeed(10);
    expect(await retries(a, 5)).toBe(2);
  });

  it.each([
    ['10s', 250],
    ['1s', 100],
  ])('with a window of %s, reports first attempts every %d ms', async (window, pause) => {
    const { join, clock } = remoteFleet();
    const a = await join(budget({ window }));
    await clock.advance(70);
    await a.succeed();
    expect(a.line.sent()).toEqual(['pool']);
    await a.succeed(5);
    await clock.advance(pause - 1);
    expect([a.line.sent(), clock.pendingTimers]).toEqual([[], 1]);
    await clock.advance(1);
    expect(a.line.sent()).toEqual(['pool']);
    await clock.advance(pause);
    await a.succeed();
    expect(a.line.sent()).toEqual(['pool']);
  });

  it('asks for new totals after it has refused a retry', async () => {
    const { several, clock } = remoteFleet();
    const [a, b] = await several(2, budget({ ratio: 0.1 }));
    const call = await b.begin();
    await a.succeed(20);
    await clock.advance(250);
    expect(await call.fail()).toBe('failed');
    expect(await retries(b, 1)).toBe(1);
  });

  it('does not count a retry that it refused', async () => {
    const { join, clock } = memoryFleet();
    const a = await join(budget({ ratio: 0.1 }));
    expect(await retries(a, 5)).toBe(0);
    await a.succeed(5);
    await clock.advance(250);
    expect(await retries(a, 1)).toBe(1);
  });

  it('judges by its own attempts once its totals are a window old', async () => {
    const { several, clock } = remoteFleet();
    const [a, b] = await several(2, budget({ minPerSecond: 0.4 }));
    await retries(a, 4);
    await clock.advance(300);
    await b.succeed();
    b.line.stall();
    await clock.advance(9999);
    expect(await retries(b, 1)).toBe(0);
    await clock.advance(1);
    expect(await retries(b, 6)).toBe(4);
  });

  it('earns by its own calls while it has no totals', async () => {
    const a = await remoteFleet().join(budget({ ratio: 0.1 }));
    a.line.stall();
    await a.succeed(20);
    expect(await retries(a, 4)).toBe(2);
  });

  it('judges by its own attempts after a report has failed', async () => {
    const { join, clock } = remoteFleet();
    const a = await join(budget({ minPerSecond: 0.3 }));
    await a.succeed();
    await clock.advance(250);
    a.line.refusing = true;
    expect(await retries(a, 6)).toBe(3);
  });

  it.each([
    ['local', 2],
    ['allow', 6],
    ['deny', 0],
  ])("follows onFailure '%s' in an outage, and only then", async (onFailure, retried) => {
    const [a, b] = await remoteFleet().several(2, budget({ minPerSecond: 0.4 }), onFailure);
    await a.succeed();
    await a.line.cut();
    expect([await retries(a, 6), await retries(b, 6)]).toEqual([retried, 4]);
  });

  it('keeps the totals through a reload, and takes up its new window', async () => {
    const { several, clock } = memoryFleet();
    const [a, b] = await several(2, budget({ minPerSecond: 0.2 }));
    await retries(a, 2);
    const call = await b.begin();
    await b.update({ retry: { budget: { window: '1s', minPerSecond: 2 } } });
    expect(await retries(b, 1)).toBe(0);
    await call.pass();
    await clock.advance('1s');
    await b.succeed();
    expect(await retries(b, 3)).toBe(2);
  });

  it('keeps the retries of a longer window for the replica that has it', async () => {
    const { join, clock } = memoryFleet();
    const long = await join(budget({ minPerSecond: 0.3 }));
    const short = await join(budget({ window: 50, minPerSecond: 40 }));
    expect(await retries(short, 3)).toBe(2);
    await clock.advance(50);
    await short.succeed();
    expect(await retries(short, 1)).toBe(1);
    await long.succeed();
    expect(await retries(long, 1)).toBe(0);
  });

  it("keeps a partition's retries while a MemoryStore sweeps out others", async () => {
    const { several, clock } = memoryFleet();
    const [a, b] = await several(2, budget({ minPerSecond: 0.1 }));
    const visit = (from) =>
      Promise.all(Array.from({ length: 50 }, (_, id) => a.succeed(1, { partition: from + id })));
    const spent = { partition: 'spent' };
    await visit(0);
    await clock.advance('11s');
    await retries(a, 1, spent);
    await visit(50);
    await b.succeed(1, spent);
    expect(await retries(b, 1, spent)).toBe(0);
  });
});
