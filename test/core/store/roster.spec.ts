import { performance } from 'node:perf_hooks';
import { jest } from '@jest/globals';
import { flush } from '../../support/clock.js';
import { ourLogs } from '../../support/nest.js';
import { breaker, memoryFleet, remoteFleet, type Replica } from '../../support/store/fleet.js';

const limiter = (options = {}) => ({
  rateLimiter: { shared: true, permitLimit: 12, window: '1h', ...options },
});
const warnings = () => ourLogs().filter(({ message }) => message.includes('different options'));
const entry = (terms, settled = true) =>
  JSON.stringify({ settled, strategies: { 'pay:rateLimiter': terms } });

/** How many replicas it believes there are, to judge by its share of the permits in an outage. */
async function fleetSize(replica: Replica, options?) {
  await replica.line.cut();
  return 12 / (await replica.admits(12, options));
}

// The roster reads Node's own clock.
let now: number;
beforeEach(() => {
  now = 1_000_000;
  jest.spyOn(performance, 'now').mockImplementation(() => now);
});
afterEach(() => jest.restoreAllMocks());

/** Has the replicas read the roster again, as they do when one comes or goes. */
const stir = async (join) => {
  await (await join(breaker())).app.close();
  await flush();
};

describe('the replicas among which a limit is divided', () => {
  it('are those that share this strategy, and have not closed', async () => {
    const { join, several } = remoteFleet();
    const [a, , , gone] = await several(4, limiter());
    await join(breaker());
    await join(limiter({ shared: false }));
    await gone.app.close();
    await flush();
    expect(await fleetSize(a)).toBe(3);
  });

  it('include those that a reload has made share it', async () => {
    const [a] = await remoteFleet().several(2, limiter({ shared: false }));
    await a.update({ rateLimiter: { shared: true } });
    expect(await fleetSize(a)).toBe(2);
  });

  it('are the same for the partition that overflowing keys share', async () => {
    const [a] = await remoteFleet().several(2, { ...limiter(), maxPartitions: 1 });
    await a.begin({ partition: 'first' });
    expect(await fleetSize(a, { partition: 'overflowing' })).toBe(2);
  });

  it('are not added to by entries that cannot be read', async () => {
    const { join, store } = remoteFleet();
    const unreadable = ['', '{', 'null', '{}', entry(7), entry({ window: '1', permitLimit: 1 })];
    store.strangers = [...unreadable, entry({ newerOption: 'on' })];
    expect(await fleetSize(await join(limiter()))).toBe(2);
    expect(warnings()).toEqual([]);
  });

  it.each([
    ['stay as many for 5 s after an outage, while others come back', 4999, 0, 3],
    ['are fewer after that', 5000, 0, 1],
    ['can be more at once', 0, 3, 4],
  ])('%s', async (_, pause, others, size) => {
    const { join, store } = remoteFleet();
    store.strangers = Array(2).fill(entry({}));
    const a = await join(limiter());
    await a.line.cut();
    store.strangers = Array(others).fill(entry({}));
    await a.line.mend();
    now += pause;
    if (pause > 0) await stir(join);
    expect(await fleetSize(a)).toBe(size);
  });
});

describe('an entry in the roster', () => {
  it.each([
    [1, 6000],
    [39, 12_000],
  ])('beside %d others is kept for %d ms, three times its renewal', async (others, lasts) => {
    const { join, store } = remoteFleet();
    store.strangers = Array(others).fill(entry({}));
    const a = await join(limiter());
    await a.update({ rateLimiter: { permitLimit: 5 } });
    expect(store.entryLasts).toBe(lasts);
  });

  it('is not made by an application that shares nothing', async () => {
    const { join, store } = remoteFleet();
    await join(limiter({ shared: false }));
    expect(store.entryLasts).toBeUndefined();
  });
});

describe('the warning that replicas disagree', () => {
  it('is given by both at once when a newcomer differs', async () => {
    const { join } = memoryFleet();
    await join(limiter());
    await join(limiter());
    expect(warnings()).toEqual([]);
    await join(limiter({ permitLimit: 5 }));
    expect(warnings()).toHaveLength(3);
  });

  it.each([
    ['a reload', (a) => a.update({ rateLimiter: { permitLimit: 5 } })],
    ['an outage', (a) => a.line.cut().then(() => a.line.mend())],
  ])('waits for 5 s after %s', async (_, step) => {
    const { join, store } = remoteFleet();
    const a = await join(limiter());
    await step(a);
    store.strangers = [entry({ permitLimit: '7' })];
    now += 4999;
    await stir(join);
    expect(warnings()).toEqual([]);
    now += 1;
    await stir(join);
    expect(warnings()).toHaveLength(1);
  });

  it('does not wait after a reload that left the shared options as they were', async () => {
    const { join, store } = remoteFleet();
    const a = await join(limiter());
    await a.update({ rateLimiter: { queueLimit: 5 } });
    store.strangers = [entry({ permitLimit: '7' })];
    await stir(join);
    expect(warnings()).toHaveLength(1);
  });

  it('is not given for a replica whose own reload is still spreading', async () => {
    const { join, store } = remoteFleet();
    store.strangers = [entry({ permitLimit: '7' }, false)];
    await join(limiter());
    expect(warnings()).toEqual([]);
  });

  it('is given for options that are text', async () => {
    const { join } = memoryFleet();
    await join(limiter());
    await join(limiter({ algorithm: 'fixed-window' }));
    expect(warnings()).toHaveLength(2);
  });

  it('is not given for a function, which cannot be compared', async () => {
    const { join } = memoryFleet();
    await join(breaker({ breakDuration: () => 100 }));
    await join(breaker());
    expect(warnings()).toEqual([]);
  });
});
