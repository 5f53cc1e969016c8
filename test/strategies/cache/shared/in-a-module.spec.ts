import { inspect } from 'node:util';
import { CACHE_MANAGER, CacheModule } from '@nestjs/cache-manager';
import { Injectable, Module, Scope } from '@nestjs/common';
import { createCache } from 'cache-manager';
import { Redis } from 'ioredis';
import Keyv from 'keyv';
import {
  Cached,
  createPipeline,
  PipelineProvider,
  ResilienceControl,
  ResilienceModule,
  Resilient,
} from 'nestjs-resilience-pipelines';
import { FakeClock, ResilienceTestingModule } from 'nestjs-resilience-pipelines/testing';
import { flush } from '../../../support/clock.js';
import { compileModule, logs, mistakes, start, strategiesOf } from '../../../support/nest.js';
import { TestStore } from './support.js';

let calls = 0;
beforeEach(() => (calls = 0));

@Injectable()
class Prices {
  @Cached({ ttl: '1m', store: CACHE_MANAGER }) async of(_id) {
    return ++calls;
  }
  @Cached({ ttl: '1m', store: CACHE_MANAGER }) async taxOn(_id) {
    return ++calls;
  }
}

@Injectable()
class Catalog {
  @Resilient('catalog') async item(_id) {
    return ++calls;
  }
  @Resilient('catalog') async brand(_id) {
    return ++calls;
  }
}

const cacheModule = (keyv, options = {}) => CacheModule.register({ stores: [keyv], ...options });
const providing = (store) => ({ provide: CACHE_MANAGER, useValue: store });
const moduleOf = (name: string, providers, imports = []) => ({
  module: Object.defineProperty(class {}, 'name', { value: name }),
  providers,
  imports,
});

/** Makes each call in turn, after the write of the one before has landed. */
async function inTurn(...steps: (() => Promise<unknown>)[]) {
  const results = [];
  for (const step of steps) results.push(await step().finally(flush));
  return results;
}

describe("Nest's cache manager as the store", () => {
  it('is named by its token in a decorator, with a key for each method', async () => {
    const keyv = new Keyv();
    const replica = async () => (await start({}, [Prices], [cacheModule(keyv)])).get(Prices);
    const [a, b] = [await replica(), await replica()];
    expect(
      await inTurn(
        () => a.of(1),
        () => b.taxOn(1),
        () => b.of('1'),
        () => b.of(1),
        () => a.taxOn(1),
      ),
    ).toEqual([1, 2, 3, 1, 2]);
  });

  it('takes a last argument that is undefined for one that was left out', async () => {
    const prices = (await start({}, [Prices], [cacheModule(new Keyv())])).get(Prices);
    const argumentLists = [[1], [1, undefined], [1, null], [undefined, 1], [], [undefined]];
    const steps = argumentLists.map((args) => () => prices.of(...args));
    expect(await inTurn(...steps)).toEqual([1, 1, 2, 3, 4, 4]);
  });

  it('is injected into a factory, or named in a variable', async () => {
    const keyv = new Keyv();
    const injected = ResilienceModule.forRootAsync({
      imports: [cacheModule(keyv)],
      inject: [CACHE_MANAGER],
      useFactory: (store) => ({ pipelines: { catalog: { cache: { ttl: '1m', store } } } }),
    });
    const a = (await compileModule({ imports: [injected], providers: [Catalog] })).get(Catalog);
    const options = {
      pipelines: { catalog: { cache: { ttl: '1m' } } },
      env: { RESILIENCE__CATALOG__CACHE__STORE: 'CACHE_MANAGER' },
    };
    const b = (await start(options, [Catalog], [cacheModule(keyv)])).get(Catalog);
    expect(
      await inTurn(
        () => a.item(1),
        () => b.item(1),
        () => b.brand(1),
      ),
    ).toEqual([1, 1, 2]);
  });

  it('comes from the global module, if several provide it', async () => {
    const [local, global] = [new Map(), new Map()];
    await inTurn(async () => {
      const imports = [
        cacheModule(new Keyv(local)),
        cacheModule(new Keyv(global), { isGlobal: true }),
      ];
      return (await start({}, [Prices], imports)).get(Prices).of(1);
    });
    expect([local.size, global.size]).toEqual([0, 1]);
  });

  it('lets a factory call the method while the application is being built', async () => {
    const early = { provide: 'early', inject: [Prices], useFactory: (prices) => prices.of(1) };
    const root = ResilienceModule.forRootAsync({ useFactory: () => flush().then(() => ({})) });
    const imports = [root, cacheModule(new Keyv())];
    expect((await compileModule({ imports, providers: [Prices, early] })).get('early')).toBe(1);
  });

  it.each([
    ['has no provider; import CacheModule', [], []],
    ['is provided by 2 modules', [providing(new Map())], [moduleOf('B', [providing(new Map())])]],
    ['resolves to an object without get, set and delete', [providing({ url: 'secret' })], []],
    ['is not a singleton', [{ provide: CACHE_MANAGER, useClass: Map, scope: Scope.REQUEST }], []],
  ])('stops start-up if the token %s', async (problem, providers, imports) => {
    const message = await mistakes(start({}, [Prices, ...providers], imports));
    expect(message).toContain(`Prices.of.cache.store: the token 'CACHE_MANAGER' ${problem}`);
    expect(message).not.toContain('secret');
  });

  it('cannot be named outside an application', async () => {
    const cache = { ttl: '1m', store: CACHE_MANAGER, key: () => 1 } as const;
    expect(() => createPipeline({ cache }, { name: 'p' })).toThrow(
      'not connected to a Nest application',
    );
    expect(await mistakes(new Prices().of(1))).toContain('not connected to a Nest application');
  });

  it('is left alone once the application has closed', async () => {
    const store = new TestStore();
    const app = await start({}, [Prices, providing(store)]);
    const prices = app.get(Prices);
    await app.close();
    expect(await inTurn(() => prices.of(1))).toEqual([1]);
    expect(store.requests).toEqual([]);
  });
});

describe('the default key in a store', () => {
  it('tells instances apart by token, whichever is called first', async () => {
    const store = providing(new Map());
    const eu = { provide: 'eu', useClass: Prices };
    const us = { provide: Symbol('us'), useFactory: () => new Prices() };
    const alias = { provide: 'alias', useExisting: 'eu' };
    const [a, b] = [await start({}, [eu, us, store]), await start({}, [alias, us, eu, store])];
    const call =
      (app, { provide }) =>
      () =>
        app.get(provide).of(1);
    expect(await inTurn(call(a, eu), call(b, us), call(b, alias), call(a, us))).toEqual([
      1, 2, 1, 2,
    ]);
  });

  it('tells instances with one token apart by module', async () => {
    const store = providing(new Map());
    const replica = async () => {
      const modules = ['Eu', 'Us'].map((name) => moduleOf(name, [Prices]));
      return (await start({}, [store], modules)).get(Prices, { each: true, strict: false });
    };
    const [[euA, usA], [euB, usB]] = [await replica(), await replica()];
    expect(await inTurn(...[euA, usB, euB, usA].map((it) => () => it.of(1)))).toEqual([1, 2, 1, 2]);
  });

  it('is refused at start-up where neither tells them apart', async () => {
    @Module({})
    class Client {}
    const register = (region) => ({
      module: Client,
      providers: [Prices, { provide: 'region', useValue: region }],
    });
    const starting = start({}, [providing(new Map())], [register('eu'), register('us')]);
    expect(await mistakes(starting)).toContain('Prices.of.cache.key: is required with a store');
  });

  it('is refused for an instance that is no provider', async () => {
    const app = await start({}, [Prices, providing(new Map())]);
    const loose = app.get(PipelineProvider).bind(new Prices());
    expect(await mistakes(loose.of(1))).toContain('cache.key: is required with a store');
  });
});

describe('the store option', () => {
  const withStore = (store) => ({ pipelines: { catalog: { cache: { ttl: '1m', store } } } });

  it.each([
    ['a URL', () => 'redis://:secret@127.0.0.1:1'],
    ['a Redis client', () => new Redis(1, '127.0.0.1', { password: 'secret', lazyConnect: true })],
    ['an object without get, set and delete', () => ({ password: 'secret' })],
    ['a promise', () => Promise.resolve('secret')],
    ['a function', () => Keyv],
    ['a boolean', () => true],
    ['an empty string', () => ''],
  ])('refuses %s without showing it', async (found, make) => {
    const message = await mistakes(start(withStore(make())));
    expect(message).toMatch(new RegExp(`catalog.cache.store: expected a Keyv .*, found ${found}`));
    expect(message).not.toContain('secret');
  });

  it('is neither walked nor shown by merging, reloads and describe()', async () => {
    const manager = createCache();
    const password = { enumerable: true, get: () => walked.push('password') };
    const walked = [];
    Object.defineProperty(manager, 'password', password);
    const pipelines = { base: withStore(manager).pipelines.catalog, catalog: { extends: 'base' } };
    const env = { RESILIENCE__CATALOG__CACHE__STORE_TIMEOUT: '1s' };
    const app = await start({ pipelines, env }, [Catalog]);
    const item = () => app.get(Catalog).item(1);

    await inTurn(item);
    await app.get(ResilienceControl).update('catalog', { cache: { ttl: '2m' } });
    expect(await inTurn(item)).toEqual([1]);
    expect(strategiesOf(app, 'catalog')[0].options).toMatchObject({
      store: '(set)',
      storeTimeout: 1000,
      ttl: 120_000,
    });
    expect(walked).toEqual([]);
  });

  it('is not logged when a control sets it', async () => {
    const store = Object.assign(createCache(), { url: 'secret' });
    const app = await start(withStore(false));
    await app.get(ResilienceControl).update('catalog', { cache: { store } });
    expect(inspect(logs)).toContain('update pipeline=catalog cache.store=…');
    expect(inspect(logs)).not.toContain('secret');
  });

  it('can be turned off and on again at run time', async () => {
    const app = await start(withStore(new Keyv()), [Catalog]);
    const item = () => app.get(Catalog).item(1);
    await inTurn(item);
    await app.get(ResilienceControl).update('catalog', { cache: { store: false } });
    expect(await inTurn(item, item)).toEqual([2, 2]);
    await app.get(ResilienceControl).reset('catalog');
    expect(await inTurn(item)).toEqual([1]);
  });
});

describe('the testing module', () => {
  const underTest = (options, providers) =>
    compileModule({ imports: [ResilienceTestingModule.forRoot(options)], providers });

  it("keeps results to each test, and needs no provider or leaves the application's alone", async () => {
    const store = new TestStore();
    const a = (await underTest({}, [Prices])).get(Prices);
    const b = (await underTest({}, [Prices, providing(store)])).get(Prices);
    expect(await inTurn(...[a, a, b, b].map((it) => () => it.of(1)))).toEqual([1, 1, 2, 2]);
    expect(store.requests).toEqual([]);
  });

  it('uses the stores that the test gives, and ages entries on its clock', async () => {
    const [clock, cacheStore, store] = [new FakeClock(), new Map(), new Map()];
    const pipelines = { catalog: { cache: { ttl: '1m', store } } };
    const app = await underTest({ clock, cacheStore, pipelines }, [Prices, Catalog]);
    const price = () => app.get(Prices).of(1);
    expect(await inTurn(price, price, () => app.get(Catalog).item(1))).toEqual([1, 1, 2]);
    expect([cacheStore.size, store.size]).toEqual([1, 1]);
    await clock.advance('1m');
    expect(await inTurn(price)).toEqual([3]);
  });

  it('refuses a cacheStore that is none', async () => {
    expect(await mistakes(underTest({ cacheStore: {} }, []))).toContain('cacheStore: expected a');
  });
});
