import fs from 'node:fs';
import path from 'node:path';
import { jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Cached, PipelineProvider } from 'nestjs-resilience-pipelines';
import { flush } from '../support/clock.js';
import { start } from '../support/nest.js';

const RECORD = path.join(import.meta.dirname, 'format-1.json');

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

beforeEach(() => jest.spyOn(Date, 'now').mockReturnValue(1_800_000_000_000));
afterEach(() => jest.restoreAllMocks());

const recorded = () => JSON.parse(fs.readFileSync(RECORD, 'utf8'));

it('opens the entries of format 1', async () => {
  const results = await callAll(new Map(Object.entries(recorded())), () => 'a miss');
  expect(results).toStrictEqual([everything, everything, everything, everything]);
});

it('writes entries as format 1 has them', async () => {
  const store = new Map();
  await callAll(store, () => everything);
  expect(Object.fromEntries(store)).toEqual(recorded());
});
