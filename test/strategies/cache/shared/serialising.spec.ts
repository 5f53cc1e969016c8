import * as fc from 'fast-check';
import Keyv from 'keyv';
import { fleet } from './support.js';

async function throughKeyv(result: unknown) {
  const { replica } = fleet(new Keyv());
  const first = replica();
  expect(await first.call(() => result)).toBe(result);
  return { hit: await replica().call(() => 'a miss'), events: first.events('OnResultNotStored') };
}

const twice = { id: 1 };

it.each([
  ['undefined', undefined],
  ['null', null],
  ['falsy values', [false, 0, '', -0, NaN, -Infinity, undefined, { a: undefined }]],
  ['a bigint', 2n ** 80n],
  ['a Date', { at: new Date(5) }],
  ['a Map and a Set', new Map([[{ id: 1 }, new Set([new Date(1), 2n])]])],
  ['bytes', [Buffer.from('hé'), new Uint8Array([1, 2, 3]).subarray(1)]],
  ['text that looks like more', [':base64:AA==', '2020-01-01T00:00:00.000Z', '\ud800']],
  ['data that looks like a tag', { $: 'Date', v: { $: 'undefined' } }],
  ['one object twice', [twice, twice]],
])('gives %s back as it was', async (_, result) => {
  expect((await throughKeyv(result)).hit).toStrictEqual(result);
});

it('gives any data back as it was', async () => {
  const anything = fc.anything({ withBigInt: true, withDate: true, withMap: true, withSet: true });
  await fc.assert(
    fc.property(anything, async (data) => {
      expect((await throughKeyv([data])).hit).toEqual([data]);
    }),
    { seed: 15, numRuns: 100 },
  );
});

it('keeps a key named __proto__ an ordinary key', async () => {
  const { hit } = await throughKeyv(JSON.parse('{"__proto__":{"admin":true}}'));
  expect([hit.admin, Object.keys(hit)]).toEqual([undefined, ['__proto__']]);
});

class User {
  password = 'secret';
}
const cycle = { items: [] };
cycle.items.push(cycle);

it.each([
  ['an instance of User', [{ user: new User() }]],
  ['an instance of Registry', new (class Registry extends Map {})()],
  ['an instance of Error', new Error('secret')],
  ['an instance of URL', new URL('http://localhost')],
  ['an instance of Float64Array', new Float64Array(1)],
  ['an instance of Promise', { later: Promise.resolve() }],
  ['Response', { response: new Response('secret') }],
  ['a function', { toJSON: () => 1 }],
  ['a symbol', Symbol()],
  ['a cycle', cycle],
  ['an object with hidden keys', { [Symbol()]: 1 }],
  ['an array with named keys', Object.assign([1], { total: 9 })],
])('returns a result with %s, does not store it, and says so', async (what, result) => {
  const { hit, events } = await throughKeyv(result);
  expect(hit).toBe('a miss');
  expect(events).toMatchObject([{ severity: 'Warning', pipeline: 'shop' }]);
  expect(events[0].error.message).toContain(what);
  expect(events[0].error.message).not.toContain('secret');
});

it('refuses a Response, as the cache in memory does', async () => {
  const { call } = fleet().replica();
  await expect(call(() => new Response('body'))).rejects.toThrow('cannot share a Response');
});

it('stores what the call gave, whatever its callers do to it', async () => {
  const { pipeline, call } = fleet(new Keyv()).replica();
  (await pipeline.execute(() => ['kept'])).push('first caller');
  (await call(() => [])).push('second caller');
  expect(await call(() => [])).toEqual(['kept']);
});
