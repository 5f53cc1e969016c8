import { EventEmitter } from 'node:events';
import { runInNewContext } from 'node:vm';
import { transformSync } from 'esbuild';
import { createPipeline } from 'nestjs-resilience-pipelines';

function cached() {
  const pipeline = createPipeline({
    cache: { ttl: '1m', key: ({ properties }) => [properties.get('key')] },
  });
  return (key, result) => pipeline.execute(() => result, { properties: { key } });
}

/** The class that this source gives once it is compiled, in another realm. */
const compiled = (source, options) =>
  runInNewContext(transformSync(`globalThis.Made = ${source}`, options).code + ';Made');

const named = () =>
  class Query {
    constructor(public term?) {}
  };

describe('an instance of a class as a key', () => {
  it('finds the result of an equal instance of the same class, and of no other', async () => {
    const [Query, Namesake] = [named(), named()];
    class Paged extends Query {
      colour = '#fff';
      // Reads nothing but this instance's own properties.
      words() {
        return this.term.split(' ');
      }
    }
    const values = () => [
      ...[new Query('a'), new Query('b'), new Query(1), new Query('1'), new Query()],
      ...[new Namesake('a'), new Paged('a'), { term: 'a' }],
      ...[new Query(new Query('a')), new Query(new Namesake('a')), new Query([new Date(1)])],
    ];
    const call = cached();

    for (const [index, key] of values().entries()) await call(key, index);

    for (const [index, key] of values().entries()) expect(await call(key, 'missed')).toBe(index);
  });

  it.each([{ target: 'es2020' }, { target: 'es2022', keepNames: true }])(
    'may have fields that were compiled with %j',
    async (options) => {
      const Query = compiled('class Query { page = 1 }', options);
      const call = cached();
      await call(new Query(), 'first');
      expect(await call(new Query(), 'second')).toBe('first');
    },
  );

  it.each([{ target: 'es2022' }, { target: 'es2020' }, { target: 'es2020', minify: true }])(
    'is refused for a private field, also an inherited one, compiled with %j',
    async (options) => {
      const Account = compiled('class { #id; constructor(id) { this.#id = id } }', options);
      class Savings extends Account {}
      for (const key of [new Account(1), new Savings(1)]) {
        await expect(cached()(key, 1)).rejects.toThrow('that may have private state');
      }
    },
  );

  const Query = named();
  const secrets = new WeakMap();
  class Mapped {
    constructor() {
      secrets.set(this, 1);
    }
  }
  class Paging {
    get offset() {
      return Math.random();
    }
  }
  class MixedIn {}
  Object.assign(MixedIn.prototype, {
    secret() {
      return secrets.get(this);
    },
  });
  const withProperty = (key, property) => Object.defineProperty(new Query(), key, property);
  const cycle = new Query();
  cycle.term = [cycle];

  it.each([
    ['an instance of Mapped that may have private state', new Mapped()],
    ['an instance of MixedIn that may have private state', new MixedIn()],
    ['an instance of Paging with the accessor offset', new Paging()],
    [
      'an instance of Query with the accessor a',
      withProperty('a', { get: Math.random, enumerable: true }),
    ],
    ['an instance of Query with hidden keys', withProperty('a', { value: 1 })],
    ['an instance of Query with hidden keys', withProperty(Symbol(), { enumerable: true })],
    ['an instance of Query behind a Proxy', new Proxy(new Query(), {})],
    ['an instance of Query', Object.create(new Query('a'))],
    ['a function', new Query(() => 1)],
    ['a cycle', cycle],
    ['an instance of Error', new Error('a')],
    ['an instance of Map', new (class Map extends globalThis.Map {})()],
    ['an instance of Buffer', new (class Buffer extends Uint8Array {})()],
    ['an instance of WeakMap', new WeakMap()],
    ['an instance of Number', Object(1)],
    ['an instance of Headers', new Headers()],
    ['an instance of AbortSignal', new AbortController().signal],
    ['an instance of EventEmitter', new EventEmitter()],
  ])('is refused, with the fix, when it is or holds %s', async (what, key) => {
    await expect(cached()(key, 1)).rejects.toThrow(
      `${what}, which cannot be compared by value. Set key to a function that returns a string.`,
    );
  });
});
