import { Readable } from 'node:stream';
import { BrokenCircuitError } from 'nestjs-resilience-pipelines/core';
import { lastValueFrom, of } from 'rxjs';
import {
  boom,
  disposable,
  disposals,
  errorOf,
  errorWith,
  fail,
  script,
  setUp,
  start,
  thrower,
} from '../../support/calls.js';

const key = ({ operationKey }) => operationKey ?? 'one';
const cached = (options = {}) => setUp({ cache: { ttl: 100, key, ...options } });
const ok = () => 'ok';

it.each([0, undefined, null, { id: 1 }])('reuses %p until its ttl is over', async (result) => {
  const { pipeline, clock } = cached();
  const work = script(result, 'new');
  await pipeline.execute(work);
  await clock.advance(99);
  expect(await pipeline.execute(work)).toBe(result);
  await clock.advance(1);
  expect(await pipeline.execute(work)).toBe('new');
});

it('does not keep errors', async () => {
  const { pipeline } = cached();
  expect(await errorOf(pipeline, fail)).toBe(boom);
  expect(await pipeline.execute(() => 'ok')).toBe('ok');
});

it('lets an expired result stand in for a failure, but not for a client error or an abort', async () => {
  const { pipeline, clock, events } = cached({ staleIfError: 50 });
  await pipeline.execute(() => 'old');
  await clock.advance(149);
  expect(await pipeline.execute(fail)).toBe('old');
  const missing = errorWith({ status: 404 });
  expect(await errorOf(pipeline, script(missing))).toBe(missing);
  const caller = new AbortController();
  const leave = () => (caller.abort('left'), fail());
  expect(await errorOf(pipeline, leave, { signal: caller.signal })).toBe('left');
  await clock.advance(1);
  expect(await errorOf(pipeline, fail)).toBe(boom);
  expect(events('OnStaleResult')).toMatchObject([{ age: 149 }]);
});

it('releases a failed result that a stale one replaces, and never a cached one', async () => {
  const [good, bad] = [disposable(), disposable()];
  const shouldHandle = ({ outcome }) => outcome.result === bad;
  const { pipeline, clock } = setUp((builder) =>
    builder
      .addFallback({ value: 'replaced', shouldHandle: () => true })
      .addCache({ ttl: 100, staleIfError: 100, key, shouldHandle }),
  );
  await pipeline.execute(() => good);
  await clock.advance(100);
  await pipeline.execute(() => bad);
  expect([good, bad].map(disposals)).toEqual([0, 1]);
});

it('keeps the answer to the later call, when both began in one instant', async () => {
  const { pipeline, clock, after } = cached();
  start(pipeline, after(20, 'earlier'));
  start(pipeline, after(10, 'later'));
  await clock.advance(20);
  expect(await pipeline.execute(fail)).toBe('later');
});

it.each([
  [2, 2],
  [undefined, 1000],
])('with maxEntries %p drops the least recently used past %d', async (maxEntries, limit) => {
  const { pipeline } = cached({ maxEntries });
  const get = (id, result) => pipeline.execute(() => result, { operationKey: `${id}` });
  for (let id = 0; id < limit; id++) await get(id, 'old');
  await get(0, 'new');
  await get(limit, 'old');
  expect([await get(0, 'new'), await get(1, 'new')]).toEqual(['old', 'new']);
});

describe.each([
  ['cache', { ttl: 100 }],
  ['dedupe', {}],
])('%s', (kind, required) => {
  const sharing = (options = {}, rest = {}) =>
    setUp({ [kind]: { ...required, key, ...options }, ...rest }).pipeline;

  it('needs a key outside a decorator', () => {
    expect(() => sharing({ key: undefined })).toThrow(`${kind}.key: is required`);
  });

  it.each([undefined, null, () => 1])('refuses the key %p', async (given) => {
    await expect(sharing({ key: async () => given }).execute(fail)).rejects.toThrow(
      `${kind}.key: gave`,
    );
  });

  it('never shares between partitions, even past maxPartitions', async () => {
    const pipeline = sharing(
      {},
      { partitionBy: ({ properties }) => properties.get('tenant'), maxPartitions: 1 },
    );
    const tenants = ['a', 'b', '', '"a"', undefined];
    const by = tenants.map((tenant) => pipeline.execute(() => tenant, { properties: { tenant } }));
    expect(await Promise.all(by)).toEqual(tenants);
    expect(await pipeline.execute(() => 'c', { properties: { tenant: 'c' } })).toBe('c');
    expect(await pipeline.execute(() => 'd', { partition: 'd' })).toBe('d');
  });

  it.each([
    ['a Response', () => new Response('body')],
    ['a stream', () => Readable.from(['body'])],
    ['a stream', () => new ReadableStream()],
    ['an Observable', () => of(1)],
  ])('refuses %s', async (what, work) => {
    await expect(sharing().execute(work)).rejects.toThrow(`cannot share ${what}`);
  });

  it('refuses to observe', async () => {
    await expect(lastValueFrom(sharing().observe(() => of(1)))).rejects.toThrow(
      'cannot share an Observable',
    );
  });
});

describe('a cache', () => {
  it('counts the age of an entry from when it was stored, and covers a refusal with it', async () => {
    const { pipeline, clock, events } = setUp({ cache: { key: ok, ttl: 10, staleIfError: 10 } });
    await clock.advance(1000);
    await pipeline.execute(() => 'first');
    await clock.advance(9);
    expect(await pipeline.execute(() => 'second')).toBe('first');
    await clock.advance(3);
    expect(await pipeline.execute(thrower(new BrokenCircuitError()))).toBe('first');
    expect(events('OnStaleResult')).toMatchObject([{ severity: 'Warning', age: 12 }]);
  });
});
