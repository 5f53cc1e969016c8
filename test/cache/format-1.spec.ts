import fs from 'node:fs';
import path from 'node:path';
import { jest } from '@jest/globals';
import { Injectable, Module } from '@nestjs/common';
import {
  Cached,
  createPipeline,
  Evicts,
  PipelineProvider,
  Signal,
} from 'nestjs-resilience-pipelines';
import { flush } from '../support/clock.js';
import { start } from '../support/nest.js';

class Query {
  id = 7;
}

const everything = [
  ...['text', 1.5, true, null, undefined, -0, NaN, Infinity, 10n, new Date(86_400_000)],
  ...[
    new Map([['a', new Set([1])]]),
    Buffer.from('hi'),
    new Uint8Array([1]),
    { b: 1, $: [{ a: 2 }] },
  ],
];

/** Makes one call with each kind of key, and gives the results. */
async function callAll(store: Map<string, string>, work: () => unknown) {
  @Injectable()
  class Prices {
    @Cached({ ttl: '1m', store }) async of(..._args) {
      return work();
    }
  }
  const cache = { ttl: '1m', store, key: () => 'sku-1' };
  const pipelines = {
    catalog: { cache, partitionBy: () => 'eu' },
    twice: (b) => b.addCache(cache).addCache(cache),
  };
  const app = await start({ pipelines }, [Prices]);
  return Promise.all([
    app.get(Prices).of(new Query(), 'a'),
    app.get(Prices).of(everything, /a/g, new URL('http://localhost/?a=1'), 'long'.repeat(50)),
    app.get(PipelineProvider).get('catalog').execute(work),
    app.get(PipelineProvider).get('twice').execute(work),
  ]).finally(flush);
}

const bare = (fields) => Object.assign(Object.create(null), fields);

/** Results that stand alone, each with the key of its call. */
const PAIRS = [
  [7, undefined],
  [7n, null],
  [{ b: [1], a: bare({ c: 1 }) }, 'é "quoted"\n\ud800'],
  [new URLSearchParams('b=1&a=2&b=3'), -Infinity],
  [[new Float64Array([1.5]), new Int16Array([1, 2, 3]).subarray(1)], -(10n ** 30n)],
  [[new Date(NaN), -Infinity, 1e21, false, Array(1)], new Map([[{ a: 1 }, new Date(0)]])],
  [Object.assign(/a/y, { lastIndex: 2 }), { $: 'Date', v: 0 }],
  // The longest key that is not hashed twice, and the shortest that is.
  ['x'.repeat(197), { b: { gone: undefined }, a: [] }],
  ['x'.repeat(198), JSON.parse('{"__proto__":1}')],
];

/** Makes one call with each kind of key that `callAll` lacks. `work` is given the result to store. */
async function callTheRest(store: Map<string, string>, work: (result: unknown) => unknown) {
  @Injectable()
  class Stock {
    @Cached({ ttl: '1m', store }) async of(result, ..._rest) {
      return work(result);
    }
    @Cached({ ttl: '1m', store }) async until(@Signal() _signal, result) {
      return work(result);
    }
  }
  const symbol = Symbol('stock');
  const provide = (token) => ({ provide: token, useClass: Stock });
  @Module({ providers: [provide('twin')] })
  class North {}
  @Module({ providers: [provide('twin')] })
  class South {}

  const cache = { ttl: '1m', store, key: ({ operationKey }) => PAIRS[operationKey ?? 0][0] };
  const long = `prices/{é} ${'x'.repeat(64)}`;
  const pipelines = {
    pairs: { cache },
    [long]: { cache },
    outer: { partitionBy: () => 'eu', bulkhead: true },
    inner: { cache, partitionBy: () => 'shop' },
    nested: (b) => b.addPipeline('outer').addPipeline('inner'),
    crowded: { cache, maxPartitions: 1 },
  };
  const app = await start({ pipelines }, [provide('stock'), provide(symbol)], [North, South]);
  const run = (name, result, options?) =>
    app
      .get(PipelineProvider)
      .get(name)
      .execute(() => work(result), options);
  const results = [];
  for (const call of [
    ...PAIRS.map(
      ([, result], index) =>
        () =>
          run('pairs', result, { operationKey: `${index}` }),
    ),
    () => run('pairs', 'partition of a call', { partition: 'eu' }),
    () => run('nested', 'nested partitions'),
    () =>
      app
        .get(PipelineProvider)
        .get('crowded')
        .execute(() => run('crowded', 'overflow', { partition: 'b' }), { partition: 'a' }),
    () => run(long, 'long name'),
    () => createPipeline({ cache }, { name: 'alone' }).execute(() => work('standalone')),
    () => app.get('stock').of('text token', undefined, 1, undefined),
    () => app.get('stock').until(new AbortController().signal, 'signal'),
    () => app.get(symbol).of('symbol token'),
    () => app.select(North).get('twin', { strict: true }).of('token and module'),
  ]) {
    results.push(await call());
    await flush();
  }
  return results;
}

const THE_REST = [
  ...PAIRS.map(([, result]) => result),
  ...['partition of a call', 'nested partitions', 'overflow', 'long name', 'standalone'],
  ...['text token', 'signal', 'symbol token', 'token and module'],
];

const recordOf = (file: string): Record<string, string> =>
  JSON.parse(fs.readFileSync(path.join(import.meta.dirname, file), 'utf8'));

let now: number;
beforeEach(() => {
  now = 1_800_000_000_000;
  jest.spyOn(Date, 'now').mockImplementation(() => now);
});
afterEach(() => jest.restoreAllMocks());

describe.each([
  {
    file: 'format-1.json',
    call: callAll,
    work: () => everything,
    results: [everything, everything, everything, everything],
  },
  {
    file: 'format-1-0.2.0.json',
    call: callTheRest,
    // Takes a millisecond, so that an entry's two times differ.
    work: (result?) => (now++, result),
    results: THE_REST,
  },
])('the entries of $file', ({ file, call, work, results }) => {
  const recorded = () => recordOf(file);

  it('are opened', async () => {
    const found = await call(new Map(Object.entries(recorded())), () => 'a miss');
    expect(found).toStrictEqual(results);
  });

  it('are written as they stand', async () => {
    const store = new Map();
    await call(store, work);
    expect(Object.fromEntries(store)).toEqual(recorded());
  });
});

describe('the evictions of format-1-0.4.0.json', () => {
  const recorded = () => recordOf('format-1-0.4.0.json');

  async function replica(store: Map<string, string>) {
    @Injectable()
    class Users {
      @Cached({ ttl: '1m', store }) async find(_id) {
        return 'loaded';
      }
      @Evicts({ method: 'find', args: ({ args }) => args }) async rename(_id) {}
    }
    const cache = { ttl: '1m', store, key: ({ operationKey }) => operationKey };
    const pipelines = {
      marked: { cache },
      emptied: { cache },
      whole: { cache: { ...cache, partitioned: false } },
    };
    const app = await start({ pipelines }, [Users]);
    const get = (name) => app.get(PipelineProvider).get(name);
    const call = (name, operationKey, work: () => unknown = () => 'a miss', partition?) =>
      get(name).execute(work, { operationKey, partition }).finally(flush);
    return { get, call, users: app.get(Users) };
  }

  /** Leaves each kind of mark, a generation, and an entry from before it and one of it. */
  async function evictEach(store: Map<string, string>) {
    const { get, call, users } = await replica(store);
    const giving = (result) => () => (now++, result);
    await get('marked').evict('evicted');
    await get('marked').evict('evicted', { partition: 'eu' });
    await users.rename(7);
    await call('emptied', 'before', giving('old'));
    await get('emptied').evictAll();
    await call('emptied', 'after', giving('new'));
    await call('whole', 'any', giving('for all'), 'eu');
    await call('marked', 'deleted', giving('old'));
    const gone = Object.assign(new Error('gone'), { status: 404 });
    now += 60_000;
    await expect(call('marked', 'deleted', () => Promise.reject(gone))).rejects.toBe(gone);
  }

  /** Tokens are random, so only their form and where they recur can be compared. */
  function numbered(entries: Record<string, string>) {
    const text = JSON.stringify(Object.entries(entries).sort());
    const token = /\bg[\da-f]{16}\b/g;
    const tokens: string[] = [...new Set(text.match(token))];
    return JSON.parse(text.replace(token, (it) => `<token ${tokens.indexOf(it)}>`));
  }

  it('are written as they stand, but for their tokens', async () => {
    const store = new Map();
    await evictEach(store);
    expect(numbered(Object.fromEntries(store))).toEqual(numbered(recorded()));
  });

  it('leave only the entries of the generation that counts', async () => {
    const { call, users } = await replica(new Map(Object.entries(recorded())));
    expect([
      await call('emptied', 'after'),
      await call('whole', 'any', undefined, 'us'),
      await call('emptied', 'before'),
      await call('marked', 'evicted'),
      await call('marked', 'deleted'),
      await users.find(7),
    ]).toEqual(['new', 'for all', 'a miss', 'a miss', 'a miss', 'loaded']);
  });

  it("give a new entry the release's generation", async () => {
    const store = new Map(Object.entries(recorded()));
    const generation = store.values().find((it) => /^g\w+$/.test(it));
    await (await replica(store)).call('emptied', 'before', () => 'again');
    expect([...store.values()]).toContain(`v1g ${generation} v1 ${now} ${now} "again"`);
  });

  // The call that got the 404 began 60,004 ms into the record.
  it.each([
    ['an eviction', 'evicted', undefined, 70_000, 'a miss'],
    ['an eviction in a partition', 'evicted', 'eu', 70_000, 'a miss'],
    ['a later 404', 'deleted', undefined, 60_004, 'a miss'],
    ['an earlier 404', 'deleted', undefined, 60_005, 'slow'],
    ['no mark', 'other', undefined, 0, 'slow'],
  ])(
    'decide what is kept of a slow load that meets %s',
    async (_, key, partition, begins, kept) => {
      const store = new Map<string, string>();
      const [one, other] = [await replica(store), await replica(store)];
      const load = () => {
        for (const [key, text] of Object.entries(recorded())) store.set(key, text);
        now += 1000;
        return 'slow';
      };
      now += begins;
      await one.call('marked', key, load, partition);
      expect(await other.call('marked', key, undefined, partition)).toBe(kept);
    },
  );
});
