import { createPipeline } from 'nestjs-resilience-pipelines/core';

const key = () => 1;
const method = () => undefined;
const cached = (store) => createPipeline({ cache: { ttl: '1m', key, store } });

describe("a cache's store", () => {
  it.each([
    ['an empty token', '', /empty string/],
    ['a URL', 'redis://cache', /a URL/],
    ['true', true, /a boolean/],
    ['null', null, /nothing/],
    [
      'a Redis client',
      { get: method, set: method, del: method, sendCommand: method },
      /Redis client/,
    ],
    ['a promise', Promise.resolve(new Map()), /a promise/],
    ['an object that cannot read', { set: method, delete: method }, /without get/],
    ['an object that cannot write', { get: method, set: 1, delete: method }, /without get/],
    ['an object that cannot remove', { get: method, set: method }, /without get/],
  ])('is refused if it is %s', (_, store, cause) => {
    expect(() => cached(store)).toThrow(cause);
  });

  it.each(['delete', 'del'])('may remove with %s, and serves another pipeline', async (name) => {
    const entries = new Map();
    const store = {
      get: (id) => entries.get(id),
      set: (id, text) => entries.set(id, text),
      [name]: method,
    };
    const replica = () =>
      createPipeline({ cache: { ttl: '1h', key, store, storeTimeout: '1m' } }, { name: 'shop' });
    await replica().execute(() => 'first');
    expect(await replica().execute(() => 'second')).toBe('first');
  });

  it('is left out of the description, since it holds a password', () => {
    const optionsOf = (store) =>
      createPipeline({ cache: { ttl: '1m', key, store } }, { name: 'shop' }).describe()
        .strategies[0].options;
    expect(optionsOf(new Map([['password', 'secret']]))).toMatchObject({
      store: '(set)',
      storeTimeout: 250,
    });
    expect(optionsOf(false)).not.toHaveProperty('storeTimeout');
  });
});
