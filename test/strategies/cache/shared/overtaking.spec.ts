import { jest } from '@jest/globals';
import { boom, errorWith, fail, hang } from '../../../support/calls.js';
import { flush } from '../../../support/clock.js';
import { fleet } from './support.js';

const gone = () => Promise.reject(errorWith({ status: 404 }));
const options = { ttl: '1s', staleIfError: '9s' };

afterEach(() => jest.restoreAllMocks());

function setUp() {
  const { replica, clock, store } = fleet();
  /** Starts a call, and gives the function that ends it. */
  const begin = async (on, callOptions?) => {
    let finish;
    const work = () => new Promise((resolve) => (finish = resolve));
    const call = on.call(work, callOptions).catch((error) => error);
    await flush();
    return (end) => (finish(end()), call);
  };
  /** What a replica with no memory of its own finds in the store. */
  const stored = () =>
    replica(options)
      .call(fail)
      .catch(() => 'nothing');
  return { a: replica(options), b: replica(options), replica, clock, store, begin, stored };
}

describe('the result of a slow call', () => {
  it('is stored if there was no entry before it', async () => {
    const { a, clock, begin, stored } = setUp();
    const finish = await begin(a);
    await clock.advance(100);
    await finish(() => 'slow');
    expect(await stored()).toBe('slow');
  });

  it.each([
    ['is dropped if the entry went before its time', 7999, 'nothing'],
    ['is dropped if the entry had expired before a 404', 8000, 'nothing'],
  ])('%s', async (_, duration, expected) => {
    const { a, b, clock, begin, stored } = setUp();
    await a.call(() => 'old');
    await clock.advance('2s');
    const finish = await begin(a);
    await clock.advance(duration);
    await b.call(gone).catch(() => {});
    await finish(() => 'slow');
    expect(await stored()).toBe(expected);
  });

  it.each(['before', 'after'])('is stored though the read %s it failed', async (when) => {
    const { a, clock, store, begin, stored } = setUp();
    const readsFail = (command) => command === 'get' && fail();
    store.before = when === 'before' ? readsFail : () => {};
    const finish = await begin(a);
    await clock.advance(100);
    store.before = when === 'after' ? readsFail : () => {};
    await finish(() => 'slow');
    store.before = () => {};
    expect(await stored()).toBe('slow');
  });

  it('replaces an entry from a clock that runs far ahead', async () => {
    const { a, clock, store, begin, stored } = setUp();
    await a.call(() => 'ahead');
    const [[key, text]] = store.values;
    const later = (time) => String(Number(time) + 3_600_000);
    store.values.set(key, (text as string).replace(/\d{10,}/g, later));
    const finish = await begin(a);
    await clock.advance(100);
    await finish(() => 'slow');
    expect(await stored()).toBe('slow');
  });

  it('does not undo a later call whose equal result joined a write under way', async () => {
    const { a, store, begin } = setUp();
    const [first, second, third] = [await begin(a), await begin(a), await begin(a)];
    store.before = (command) => command === 'set' && hang();
    await first(() => 'same');
    await third(() => 'same');
    await second(() => 'between');
    expect(await a.call(fail)).toBe('same');
  });
});

describe('an expired entry', () => {
  it('stays for later failures after an error that says nothing of the result', async () => {
    const { a, clock, stored } = setUp();
    await a.call(() => 'old');
    await clock.advance('2s');
    const invalid = errorWith({ status: 400 });
    await expect(a.call(() => Promise.reject(invalid))).rejects.toBe(invalid);
    expect(await stored()).toBe('old');
  });

  it('stands in with a warning', async () => {
    const { a, clock } = setUp();
    await a.call(() => 'old');
    await clock.advance('2s');
    await a.call(fail);
    expect(a.events('OnStaleResult')).toMatchObject([{ severity: 'Warning', age: 2000 }]);
  });

  it('does not stand in for a caller that leaves while it is read again', async () => {
    const { a, clock, store, begin } = setUp();
    await a.call(() => 'old');
    await clock.advance('2s');
    const caller = new AbortController();
    const finish = await begin(a, { signal: caller.signal });
    store.before = () => (caller.abort(boom), hang());
    expect(await finish(fail)).toBe(boom);
    expect(a.events('OnStaleResult')).toEqual([]);
  });

  it('stays withdrawn by a call that began in the same millisecond as its own', async () => {
    const { a, store, begin } = setUp();
    const [first, second] = [await begin(a), await begin(a)];
    await first(() => 'deleted since');
    store.before = (command) => command === 'delete' && fail();
    await second(gone);
    expect(await a.call(() => 'new')).toBe('new');
  });
});

it('dates entries rightly on a custom clock that was advanced before its first use', async () => {
  const { replica, clock } = fleet();
  jest.spyOn(Date, 'now').mockReturnValue(1_800_000_000_000);
  await clock.advance('1h');
  await replica().call(() => 'fresh');
  expect(await replica({}, { clock: undefined }).call(() => 'again')).toBe('fresh');
});
