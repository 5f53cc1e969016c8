import { createPipeline } from 'nestjs-resilience-pipelines/core';
import { boom, fail, hang } from '../../support/calls.js';
import { FakeClock, flush } from '../../support/clock.js';
import { fleet, TestStore } from './shared/support.js';

const key = ({ operationKey }) => operationKey ?? 'k';

/** Starts a load, and gives the function that ends it with a result. */
async function begin(pipeline, options?) {
  const { promise, resolve } = Promise.withResolvers();
  const call = pipeline.execute(() => promise, options);
  await flush();
  return (result) => (resolve(result), call.finally(flush));
}

const read = (pipeline, result, options?) => pipeline.execute(() => result, options).finally(flush);

const EVICTIONS = [
  ['evict', (pipeline) => pipeline.evict('k')],
  ['evictAll', (pipeline) => pipeline.evictAll()],
] as const;

describe.each([
  ['in memory', () => false],
  ['in a store', () => new TestStore()],
])('a cache %s', (_, newStore) => {
  const options = { name: 'shop', clock: new FakeClock() };
  const cached = (more = {}, cache = {}) =>
    createPipeline(
      { cache: { ttl: '1h', staleIfError: '1h', key, store: newStore(), ...cache }, ...more },
      options,
    );

  it('evicts one key, or all', async () => {
    const pipeline = cached();
    const both = (result) =>
      Promise.all(['a', 'b'].map((operationKey) => read(pipeline, result, { operationKey })));
    await both(1);
    await pipeline.evict('a');
    expect([await both(2), await both(3)]).toEqual([
      [2, 1],
      [2, 1],
    ]);
    await pipeline.evictAll();
    expect([await both(4), await both(5)]).toEqual([
      [4, 4],
      [4, 4],
    ]);
  });

  it('evicts in one partition, whoever has chosen it', async () => {
    const pipeline = cached({ partitionBy: ({ properties }) => properties.get('tenant') });
    const ways = [{ partition: 'a' }, { properties: { tenant: 'a' } }, { partition: 'b' }, {}];
    const all = (result) => Promise.all(ways.map((way) => read(pipeline, result, way)));
    await all(1);
    await pipeline.evict('k', { partition: 'a' });
    expect(await all(2)).toEqual([2, 2, 1, 1]);
  });

  it.each(EVICTIONS)('neither stores nor shares a load from before %s', async (_, evict) => {
    const pipeline = cached({ dedupe: { key } });
    const finishOld = await begin(pipeline);
    await evict(pipeline);
    const finishNew = await begin(pipeline);
    const joiner = read(pipeline, 'not shared');
    expect(await finishOld('old')).toBe('old');
    const later = read(pipeline, 'not shared');
    await flush();
    expect([await finishNew('new'), await joiner, await later]).toEqual(['new', 'new', 'new']);
    expect(await read(pipeline, 'not cached')).toBe('new');
  });

  it.each(EVICTIONS)('serves no stale result after %s', async (_, evict) => {
    const pipeline = cached();
    await read(pipeline, 'old');
    await options.clock.advance('61m');
    await expect(pipeline.execute(() => evict(pipeline).then(fail))).rejects.toBe(boom);
  });

  it('is neither read nor written by a call that bypasses it, which shares no run', async () => {
    const bypass = async ({ properties }) => properties.has('transaction');
    const pipeline = cached({ dedupe: { key } }, { bypass });
    const inside = { properties: { transaction: true } };
    const finish = await begin(pipeline, inside);
    expect(await read(pipeline, 'committed')).toBe('committed');
    expect(await finish('uncommitted')).toBe('uncommitted');
    expect([await read(pipeline, 'own', inside), await read(pipeline, 'no')]).toEqual([
      'own',
      'committed',
    ]);
  });
});

it('ends the joining of a run that is outside the cache', async () => {
  const pipeline = createPipeline((builder) =>
    builder.addDedupe({ key }).addCache({ ttl: '1h', key }),
  );
  const finish = await begin(pipeline);
  await pipeline.evict('k');
  expect([await read(pipeline, 'new'), await finish('old')]).toEqual(['new', 'old']);
});

it('joins no load from before an eviction that a flood of others has pushed out of memory', async () => {
  const pipeline = createPipeline({ cache: { ttl: '1h', key }, dedupe: { key } });
  await begin(pipeline);
  await pipeline.evict('k');
  for (let other = 0; other < 1500; other++) await pipeline.evict(other);
  expect(await read(pipeline, 'new')).toBe('new');
});

it('refuses to evict without a key', async () => {
  await expect(createPipeline({}, { name: 'shop' }).evict(undefined)).rejects.toThrow(
    'shop.evict: needs a key',
  );
});

describe.each(EVICTIONS)('%s on one replica', (name, evict) => {
  it.each([0, 500])("keeps another's load of %i ms from staying in the store", async (ms) => {
    const { replica, clock } = fleet();
    const [a, b] = [replica().pipeline, replica().pipeline];
    const finish = await begin(b);
    await evict(a);
    await clock.advance(ms);
    await finish('old');
    expect([await read(b, 'new'), await read(a, 'not cached')]).toEqual(['new', 'new']);
  });

  it.each([2, 30])(
    "keeps another's load of %i ms from replacing what was read since",
    async (ms) => {
      const { replica, clock } = fleet();
      const [a, b] = [replica().pipeline, replica().pipeline];
      const finish = await begin(b);
      await clock.advance(1);
      await evict(a);
      await read(a, 'new');
      await clock.advance(ms - 1);
      await finish('old');
      // A result of an earlier generation is a miss to everybody.
      const found = name === 'evict' ? 'new' : 'missed';
      expect([await read(a, 'missed'), await read(b, 'missed')]).toEqual([found, found]);
    },
  );

  it("keeps another's later callers from joining its load", async () => {
    const { replica, store, clock } = fleet();
    const b = createPipeline(
      { cache: { ttl: '1m', key, store }, dedupe: { key } },
      { name: 'shop', clock },
    );
    await begin(b);
    await evict(replica().pipeline);
    expect(await read(b, 'new')).toBe('new');
  });

  it('holds there although the store is down, which is reported', async () => {
    const { replica, store } = fleet();
    const a = replica();
    await a.call(() => 'old');
    store.before = fail;
    await evict(a.pipeline);
    store.before = () => {};
    expect([await a.call(() => 'new'), a.events('OnCacheStoreFailed').length]).toEqual(['new', 1]);
  });

  it('waits for a store that hangs no longer than its deadline', async () => {
    const { replica, store, clock } = fleet();
    store.before = hang;
    const evicted = evict(replica().pipeline).then(() => 'ended');
    await clock.advance(250);
    expect(await evicted).toBe('ended');
  });
});

it('stores evictions as text without the header by which earlier releases know an entry', async () => {
  const { replica, store } = fleet();
  const { call, pipeline } = replica();
  await pipeline.evictAll();
  await pipeline.evict('gone');
  await call(() => 'new');
  expect([...store.values.values()]).toEqual([
    expect.stringMatching(/^g[\da-f]{16}$/),
    expect.stringMatching(/^evicted g[\da-f]{16}$/),
    expect.stringMatching(/^v1g g[\da-f]{16} v1 \d+ \d+ /),
  ]);
});
