import { jest } from '@jest/globals';
import { createPipeline, PipelineBuilder } from 'nestjs-resilience-pipelines/core';
import { boom, errorWith, fail, hang, script } from '../../../support/calls.js';
import { flush } from '../../../support/clock.js';
import { fleet } from './support.js';

const notFound = errorWith({ status: 404 });
const gone = () => Promise.reject(notFound);

afterEach(() => jest.restoreAllMocks());

describe('the age of a shared entry', () => {
  it('is judged by each replica with its own ttl', async () => {
    const { replica, clock } = fleet();
    await replica().call(() => 'old');
    await clock.advance(9999);
    expect(await replica({ ttl: '10s' }).call(() => 'new')).toBe('old');
    await clock.advance(1);
    expect(await replica().call(() => 'new')).toBe('old');
    expect(await replica({ ttl: '10s' }).call(() => 'new')).toBe('new');
  });

  it("lets another replica's result stand in for a failure until staleIfError ends", async () => {
    const { replica, clock } = fleet();
    const b = replica({ staleIfError: '1m' });
    await replica({ staleIfError: '1m' }).call(() => 'old');
    await clock.advance(119_999);
    expect(await b.call(fail)).toBe('old');
    expect(b.events('OnStaleResult')).toMatchObject([{ age: 119_999, outcome: { error: boom } }]);
    await clock.advance(1);
    await expect(b.call(fail)).rejects.toBe(boom);
  });

  it.each([
    [{ ttl: '1m', staleIfError: '1h' }, 3_660_000],
    [{ ttl: 0.5 }, 1],
    [{ ttl: Infinity }, 0],
    [{ staleIfError: Infinity }, 0],
  ])('has the store keep %j for %d ms', async (options, ttl) => {
    const { replica, store } = fleet();
    await replica(options).call(() => 1);
    expect(store.requests.at(-1)).toEqual({ command: 'set', ttl });
  });

  it.each([
    [59_000, 'theirs'],
    [61_000, 'ours'],
    [-59_000, 'theirs'],
    [-61_000, 'ours'],
  ])('comes from the date: with a clock off by %d ms, a call gets %s', async (skew, expected) => {
    const { replica } = fleet();
    const now = Date.now();
    const date = jest.spyOn(Date, 'now').mockReturnValue(now + skew);
    await replica({}, { clock: undefined }).call(() => 'theirs');
    date.mockReturnValue(now);
    expect(await replica({}, { clock: undefined }).call(() => 'ours')).toBe(expected);
  });

  it.each([
    null,
    7,
    {},
    '',
    'text',
    'v1 1 1',
    'v2 NOW NOW 1',
    'v1 NOW NOW {',
    'v1 NOW NOW {"$":1}',
  ])('takes the value %j for a miss, and replaces it', async (value) => {
    const { replica, store } = fleet();
    await replica().call(() => 'first');
    const [key] = store.values.keys();
    const now = String(Date.now());
    store.values.set(key, typeof value === 'string' ? value.replaceAll('NOW', now) : value);
    expect(await replica().call(() => 'second')).toBe('second');
    expect(await replica().call(() => 'third')).toBe('second');
  });
});

describe('the order of answers', () => {
  async function withExpiredEntry() {
    const { replica, clock, store } = fleet();
    const [a, b] = [replica({ staleIfError: '1h' }), replica({ staleIfError: '1h' })];
    await a.call(() => 'old');
    await clock.advance('2m');
    /** Starts a call, and gives the function that ends it. */
    const begin = async (on) => {
      let finish;
      const call = on.call(() => new Promise((resolve) => (finish = resolve))).catch((e) => e);
      await flush();
      return (work) => (finish(work()), call);
    };
    return { a, b, clock, store, begin };
  }

  it('lets a 404 withdraw the entry from every replica', async () => {
    const { a, b, store } = await withExpiredEntry();
    await expect(a.call(gone)).rejects.toBe(notFound);
    expect([...store.values.values()]).toEqual([expect.stringMatching(/^evicted /)]);
    await expect(b.call(fail)).rejects.toBe(boom);
  });

  it('honours a withdrawal that did not reach the store', async () => {
    const { a, store } = await withExpiredEntry();
    store.before = (command) => command === 'delete' && fail();
    await expect(a.call(gone)).rejects.toBe(notFound);
    expect(store.values.size).toBe(1);
    await expect(a.call(fail)).rejects.toBe(boom);
  });

  describe.each([
    ['the same replica, at the same moment', 'a', 0],
    ['another replica', 'b', 100],
  ])('with a later call on %s', (_, other, ms) => {
    it.each([
      ['result', 'result', () => 'slow', () => 'later', 'later'],
      ['404', 'result', gone, () => 'later', 'later'],
      ['result', '404', () => 'slow', gone, boom],
    ])('a slow %s does not undo its %s', async (_slow, _later, slow, later, expected) => {
      const scene = await withExpiredEntry();
      const finish = await scene.begin(scene.a);
      await scene.clock.advance(ms);
      await scene[other].call(later).catch(() => {});
      await finish(slow);
      expect(await scene.b.call(fail).catch((error) => error)).toBe(expected);
    });

    it('a failure is not replaced by what that call withdrew', async () => {
      const scene = await withExpiredEntry();
      const finish = await scene.begin(scene.a);
      await scene[other].call(gone).catch(() => {});
      expect(await finish(fail)).toBe(boom);
    });
  });

  it('stores a slow result that nothing overtook', async () => {
    const { a, b, clock, begin } = await withExpiredEntry();
    const finish = await begin(a);
    await clock.advance('5s');
    await finish(() => 'slow');
    expect(await b.call(() => 'again')).toBe('slow');
  });

  it('serves the stale result that it read, if the store goes away during the call', async () => {
    const { a, store, begin } = await withExpiredEntry();
    const finish = await begin(a);
    store.before = fail;
    expect(await finish(fail)).toBe('old');
  });

  it('gives the next call a result whose write is still on its way', async () => {
    const { replica, store } = fleet();
    store.before = (command) => command === 'set' && hang();
    const { call } = replica();
    expect([await call(() => 1), await call(() => 2)]).toEqual([1, 1]);
  });

  it('writes once for the callers of one flight', async () => {
    const { store } = fleet();
    const key = () => 'k';
    const pipeline = createPipeline(
      { cache: { ttl: '1m', store, key }, dedupe: { key } },
      { name: 'shop' },
    );
    const work = script(() => flush().then(() => 'one'));
    await Promise.all([1, 2, 3].map(() => pipeline.execute(work)));
    expect([work.mock.calls.length, store.count('set')]).toEqual([1, 1]);
  });
});

describe('keys in a store', () => {
  it('keep pipelines and partitions apart', async () => {
    const { replica } = fleet();
    const long = 'x'.repeat(100);
    const results = [
      await replica().call(() => 1),
      await replica().call(() => 2, { partition: 'eu' }),
      await replica().call(() => 3, { partition: 'us' }),
      await replica({}, { name: `${long}a` }).call(() => 4),
      await replica({}, { name: `${long}b` }).call(() => 5),
      await replica().call(() => 6, { partition: 'eu' }),
    ];
    expect(results).toEqual([1, 2, 3, 4, 5, 2]);
  });

  it('keep two caches of one pipeline apart', async () => {
    const { store } = fleet();
    const options = { ttl: '1m', store, key: () => 'k' } as const;
    const pipeline = new PipelineBuilder({ name: 'shop' }).addCache(options).addCache(options);
    await pipeline.build().execute(() => 1);
    await flush();
    expect(store.values.size).toBe(2);
  });

  it('are short and plain, and show nothing of the call', async () => {
    const { replica, store } = fleet();
    const options = { operationKey: 'secret'.repeat(1000), partition: 'secret' };
    await replica({}, { name: '{é} *\n'.repeat(50) }).call(() => 1, options);
    expect([...store.values.keys()]).toEqual([
      expect.stringMatching(/^resilience-cache:1:_{64}:[0-9a-f]{64}$/),
    ]);
  });

  it('need a pipeline with a name', () => {
    expect(() => fleet().replica({}, { name: undefined })).toThrow(
      'cache.store: needs a pipeline with a name',
    );
  });

  it('match a class by name, and refuse a second class of that name', async () => {
    const { replica } = fleet();
    const newClass = () =>
      class Query {
        id = 1;
      };
    const [Ours, Theirs] = [newClass(), newClass()];
    const key = ({ properties }) => properties.get('query');
    const asking = (query) => ({ properties: { query } });
    const [a, b] = [replica({ key }), replica({ key })];
    await a.call(() => 'first', asking(new Ours()));
    expect(await b.call(() => 'second', asking(new Theirs()))).toBe('first');
    expect(await b.call(() => 'plain', asking({ id: 1 }))).toBe('plain');
    await expect(a.call(() => 3, asking(new Theirs()))).rejects.toThrow(
      'two classes named "Query"',
    );
  });
});
