import { flush } from '../../../support/clock.js';
import { remoteFleet, statusesOf } from '../../../support/store/fleet.js';

const LIMITED = 'RATE_LIMITED';
const limiter = (options = {}) => ({
  rateLimiter: { shared: true, permitLimit: 12, window: '1h', ...options },
});

async function pair(options = {}, onFailure?) {
  const fleet = remoteFleet();
  const [a, b] = await fleet.several(2, limiter(options), onFailure);
  return { ...fleet, a, b };
}

describe.each(['sliding-window', 'fixed-window', 'token-bucket'])('an outage: %s', (algorithm) => {
  it('gives each replica its share of what was left, also one that has had no calls', async () => {
    const { a, b, clock } = await pair({ algorithm });
    await a.succeed(4);
    await clock.advance('1s');
    await Promise.all([a.line.cut(), b.line.cut()]);
    expect([await a.admits(12), await b.admits(12)]).toEqual([4, 4]);
    expect(a.view().strategies()[0].state.usage.taken).toBeCloseTo(8);
  });

  it.each([
    ['kept', () => {}],
    ['lost', (store) => store.erase()],
  ])('counts each permit once in a store that has %s its data', async (_, step) => {
    const { a, b, store } = await pair({ algorithm });
    await a.succeed(4);
    await a.line.cut();
    await a.succeed(3);
    step(store);
    await a.line.mend();
    await a.line.cut();
    await a.line.mend();
    expect(await b.admits(12)).toBe(5);
  });

  it('renews the share as the known permits expire', async () => {
    const { a, b, clock } = await pair({ algorithm, permitLimit: 2, window: 400 });
    await clock.advance(150);
    await b.succeed(2);
    await clock.advance(100);
    await a.succeed();
    await a.line.cut();
    const wait = algorithm === 'token-bucket' ? 100 : 300;
    expect((await a.begin()).error.retryAfter).toBe(wait);
    await clock.advance(wait);
    expect(await a.admits(2)).toBe(1);
  });
});

describe('a shared rate limit while its store is away', () => {
  it.each([
    ['local', { status: LIMITED, error: { reason: 'queue-full', retryAfter: 3_600_000 } }, 1],
    ['allow', { status: 'running' }, 3],
    ['deny', { status: LIMITED, error: { reason: 'store-unavailable', retryAfter: undefined } }, 0],
  ])("follows onFailure '%s', also for calls that were asking", async (onFailure, later, count) => {
    const { a } = await pair({ permitLimit: 2 }, onFailure);
    a.line.stall();
    const asking = a.admits(3);
    await flush();
    await a.line.cut();
    expect(await asking).toBe(count);
    a.line.sent();
    expect(await a.begin()).toMatchObject(later);
    expect(a.line.sent()).toEqual([]);
  });

  it("forgets under 'allow' that there was no permit", async () => {
    const { a } = await pair({ permitLimit: 1 }, 'allow');
    await a.succeed(2);
    await a.line.cut();
    expect(await a.admits(3)).toBe(3);
  });

  it("gives the store as the reason under 'deny', though there was no permit", async () => {
    const { a } = await pair({ permitLimit: 1 }, 'deny');
    await a.succeed(2);
    await a.line.cut();
    expect((await a.begin()).error.reason).toBe('store-unavailable');
  });

  it('serves a queue from its share, in order and on time', async () => {
    const { a, clock } = await pair({ permitLimit: 2, window: 400, queueLimit: 2 });
    await a.line.cut();
    const calls = [await a.begin(), await a.begin()];
    let late;
    await clock.advance(399);
    expect(statusesOf(...calls)).toEqual(['running', 'waiting']);
    clock.schedule(() => (late = a.begin()), 1);
    await clock.advance(1);
    expect(statusesOf(...calls, await late)).toEqual(['running', 'running', 'waiting']);
  });

  it('does not let a newcomer take the permit for which a call waits', async () => {
    const { a, clock } = await pair({ permitLimit: 2, window: 400, queueLimit: 2 });
    let late;
    clock.schedule(() => (late = a.begin()), 400);
    await a.line.cut();
    await a.succeed();
    const waiting = await a.begin();
    await clock.advance(400);
    expect(statusesOf(waiting, await late)).toEqual(['running', 'waiting']);
  });

  it('refuses at shutdown the calls that wait', async () => {
    const { a } = await pair({ permitLimit: 2, queueLimit: 2 });
    await a.line.cut();
    await a.succeed();
    const waiting = await a.begin();
    await a.app.close();
    expect(waiting.error.reason).toBe('closing');
  });

  it.each([
    [{ permitLimit: 20 }, 6, 8],
    [{ algorithm: 'token-bucket' }, 2, 4],
  ])('keeps what was spent through a reload to %j', async (rateLimiter, left, afterwards) => {
    const { a, b } = await pair();
    await a.succeed(4);
    a.line.refusing = true;
    await a.succeed(2);
    await a.update({ rateLimiter });
    expect(await a.admits(20)).toBe(left);
    await a.line.cut();
    a.line.refusing = false;
    await a.line.mend();
    expect(await b.admits(20)).toBe(afterwards);
  });

  it('renews its share by the new algorithm after such a reload', async () => {
    const { a, clock } = await pair({ window: 1200 });
    a.line.refusing = true;
    await a.succeed(6);
    await a.update({ rateLimiter: { algorithm: 'token-bucket' } });
    await clock.advance(400);
    expect(await a.admits(6)).toBe(2);
  });

  it('goes on from what this replica has spent if the store never answered', async () => {
    const a = await remoteFleet().join(limiter({ shared: false }));
    await a.succeed(5);
    await a.update({ rateLimiter: { shared: true } });
    await a.line.cut();
    expect(await a.admits(20)).toBe(7);
  });

  it('knows from its start what the others have spent', async () => {
    const { a, join } = await pair();
    await a.succeed(6);
    const late = await join(limiter());
    await late.line.cut();
    expect(await late.admits(12)).toBe(2);
  });
});

describe('a shared rate limit when its store is back', () => {
  it('lets the permits that it reports expire at their own times', async () => {
    const { a, b, clock } = await pair({ permitLimit: 4, window: 400 });
    await clock.advance(30);
    await a.line.cut();
    await a.succeed();
    await clock.advance(100);
    await a.succeed();
    await clock.advance(100);
    await a.line.mend();
    expect(await b.admits(4)).toBe(2);
    await clock.advance(199);
    expect(await b.admits(4)).toBe(0);
    await clock.advance(1);
    expect(await b.admits(4)).toBe(1);
  });

  it('reports no more of a bucket than is still missing from it', async () => {
    const { a, b, clock } = await pair({ algorithm: 'token-bucket', window: 1200 });
    await a.line.cut();
    await a.succeed(6);
    await clock.advance(300);
    await a.line.mend();
    await clock.advance(50);
    expect(await b.admits(12)).toBe(8);
  });

  it("puts back what it knew under 'deny' too, in each partition", async () => {
    const { a, b, store } = await pair({}, 'deny');
    await a.succeed(9, { partition: 'x' });
    await a.line.cut();
    store.erase();
    await a.line.mend();
    expect(await b.admits(12, { partition: 'x' })).toBe(3);
  });

  it('reports what it spent while the store refused its requests, before it asks for more', async () => {
    const { a } = await pair();
    a.line.refusing = true;
    expect(await a.admits(12)).toBe(6);
    a.line.refusing = false;
    expect(await a.admits(12)).toBe(6);
  });

  it('settles once, though calls arrive meanwhile, and then only takes', async () => {
    const { a } = await pair();
    await a.line.cut();
    await a.succeed(2);
    const resume = a.line.stall();
    await a.line.mend();
    await a.begin();
    await resume();
    expect(await a.admits(12)).toBe(9);
    expect(a.line.sent()).toEqual(['settle', 'take', 'take']);
  });

  it('settles a few partitions at a time, and stops if the store goes again', async () => {
    const { a } = await pair();
    await a.line.cut();
    for (let partition = 0; partition < 20; partition++) await a.succeed(1, { partition });
    a.line.stall();
    await a.line.mend();
    await a.line.cut();
    expect(a.line.sent()).toHaveLength(8);
    await a.line.mend();
    expect(a.line.sent()).toHaveLength(21);
  });

  it('has nothing to settle for a limit that it first used after the outage', async () => {
    const { join } = remoteFleet();
    const a = await join(limiter({ window: 400 }));
    await a.line.cut();
    await a.line.mend();
    await a.succeed();
    await a.succeed();
    expect(a.line.sent()).toEqual(['take', 'take']);
  });

  it('starts afresh if the data goes without an outage', async () => {
    const { a, clock, store } = await pair();
    await a.succeed(12);
    store.erase();
    await clock.advance('1s');
    expect(await a.admits(20)).toBe(12);
  });
});

describe('the balance of a shared rate limit', () => {
  const settlements = ({ line }) => line.sent().filter((name) => name === 'settle').length;

  it('is fetched each second, unless a call has just brought it', async () => {
    const { a, clock } = await pair();
    await a.succeed(1, { partition: 'x' });
    await clock.advance(2500);
    expect(settlements(a)).toBe(2);
    await a.succeed();
    await clock.advance(1001);
    expect(settlements(a)).toBe(1);
    await a.succeed();
    await clock.advance(499);
    expect(settlements(a)).toBe(0);
  });

  it('is not fetched for a window of half a second', async () => {
    const { a, clock } = await pair({ window: 500 });
    await clock.advance('2s');
    expect(settlements(a)).toBe(0);
  });

  it('is left alone once the limit is no longer shared', async () => {
    const { a, clock } = await pair();
    await a.update({ rateLimiter: { shared: false } });
    await clock.advance('2s');
    await a.line.cut();
    await a.line.mend();
    expect([settlements(a), clock.pendingTimers]).toEqual([0, 0]);
  });
});
