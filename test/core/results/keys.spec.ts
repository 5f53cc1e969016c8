import { Readable } from 'node:stream';
import { of } from 'rxjs';
import { boom, errorOf, script, setUp } from '../../support/calls.js';

function cached() {
  let key;
  const { pipeline } = setUp({ cache: { ttl: '1m', key: () => key } });
  return (value, work, options?) => {
    key = value;
    return pipeline.executeOutcome(work, options);
  };
}

const nested = (depth) => (depth === 0 ? 1 : [nested(depth - 1)]);

const namesakes = [
  'Object',
  'Array',
  'Date',
  'RegExp',
  'Map',
  'Set',
  'URL',
  'URLSearchParams',
  'Buffer',
].map((name) => ({ [name]: class {} })[name]);

describe('a key', () => {
  const values = () => [
    ...namesakes.map((Namesake) => new Namesake()),
    ...[0, -0, 1, '1', 1n, 2n, true, 'true', NaN, '', 'x'.repeat(300), `${'x'.repeat(300)}y`],
    ...[[], [null], [undefined], ['null'], [1, 2], [12], [[1], 2], ['a', 1], nested(100)],
    ...[{}, { a: 1 }, { a: 2 }, { b: 1 }, Object.assign(Object.create(null), { c: 1 })],
    ...[new Date(1), new Date(2), /a/, /b/, /a/g, Object.assign(/a/g, { lastIndex: 1 })],
    ...[new Map(), new Set(), new Map([[1, 2]]), new Set([[1, 2]]), new Set([1])],
    ...[new URL('app:a'), new URL('app:b'), new URLSearchParams('a=1'), new URLSearchParams('a=2')],
    ...[
      Buffer.of(1),
      Buffer.of(2),
      Buffer.of(254),
      Buffer.of(255),
      Uint8Array.of(1),
      Int8Array.of(1),
    ],
  ];

  it('finds the result of an equal value, and of no other', async () => {
    const call = cached();
    for (const [index, key] of values().entries()) await call(key, () => index);
    for (const [index, key] of values().entries()) {
      expect(await call(key, () => 'missed')).toEqual({ ok: true, result: index });
    }
  });

  it('does not depend on the order of properties, or on being awaited', async () => {
    const call = cached();
    await call({ a: 1, b: 2 }, () => 'first');
    expect((await call(Promise.resolve({ b: 2, a: 1 }), () => 'second')).result).toBe('first');
  });

  it('never gives one partition the result of another', async () => {
    const call = cached();
    for (const partition of [undefined, 'a', 'b']) {
      expect((await call(1, () => partition, { partition })).result).toBe(partition);
    }
  });

  it('keeps partitions apart in a flight too', async () => {
    const { pipeline, clock, after } = setUp({ dedupe: { key: () => 1 } });
    const calls = ['a', 'b', 'a'].map((partition, index) =>
      pipeline.execute(after(10, index), { partition }),
    );
    await clock.advance(10);
    expect(await Promise.all(calls)).toEqual([0, 1, 0]);
  });

  const cycle = [];
  cycle.push(cycle);
  const subclass = (parent, ...args) => new (class Mine extends parent {})(...args);

  it.each([
    ['a function', () => [() => {}]],
    ['a symbol', () => Symbol()],
    ['a cycle', () => cycle],
    ['nesting deeper than 100', () => nested(101)],
    ['an object with hidden keys', () => ({ [Symbol()]: 1 })],
    [
      'an object with hidden keys',
      () => Object.create(Object.assign(Object.create(null), { a: 1 })),
    ],
    ['an array with named keys', () => Object.assign([], { a: 1 })],
    ...[new Date(), /a/, new Map(), new Set()].map((value) => [
      `a ${value.constructor.name} with keys of its own`,
      () => Object.assign(value, { a: 1 }),
    ]),
    ...[Array, Date, RegExp, Map, Set, URLSearchParams, Uint8Array].map((parent) => [
      'an instance of Mine',
      () => subclass(parent),
    ]),
    ['an instance of Mine', () => subclass(URL, 'app:a')],
    ['an instance of an anonymous class', () => new (class extends Map {})()],
  ])('is refused when it holds %s', async (what, make) => {
    const work = script(1);
    const { error } = await cached()(make(), work);
    expect(error.message).toContain(
      `shop.cache.key: gave a value that holds ${what}, which cannot`,
    );
    expect(work).not.toHaveBeenCalled();
  });

  it.each([null, undefined])('is refused when it is %p', async (key) => {
    expect((await cached()(key, () => 1)).error.message).toContain(`shop.cache.key: gave ${key};`);
  });

  it('fails the call with what its own getter throws', async () => {
    const key = {
      get id() {
        throw boom;
      },
    };
    expect((await cached()(key, () => 1)).error).toBe(boom);
  });
});

describe.each([
  ['cache', { ttl: '1m' }],
  ['dedupe', {}],
])('a result under %s', (kind, options) => {
  const sharing = () => setUp({ [kind]: { ...options, key: () => 1 } }).pipeline;

  it.each([
    ['a Response', () => new Response('')],
    ['a stream', () => Readable.from([])],
    ['a stream', () => new ReadableStream()],
    ['a stream', async function* () {}],
    ['an Observable', () => of(1)],
  ])('is refused when it is %s', async (what, work) => {
    const { message } = await errorOf(sharing(), work);
    expect(message).toContain(`shop.${kind}: cannot share ${what} between callers`);
  });

  it.each(['subscribe', 'pipe', 'destroy', 'getReader', 'cancel'])(
    'is not taken for a stream for having a %s method',
    async (method) => {
      const result = { [method]() {} };
      expect(await sharing().execute(() => result)).toBe(result);
    },
  );
});
