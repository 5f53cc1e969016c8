import fs from 'node:fs';
import path from 'node:path';
import { jest } from '@jest/globals';
import { Injectable, Module } from '@nestjs/common';
import { Cached, createPipeline, PipelineProvider, Signal } from 'nestjs-resilience-pipelines';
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
  const recorded = () => JSON.parse(fs.readFileSync(path.join(import.meta.dirname, file), 'utf8'));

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
