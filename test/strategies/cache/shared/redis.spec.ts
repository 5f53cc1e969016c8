import { createKeyv } from '@keyv/redis';
import { createCache } from 'cache-manager';
import { boom, errorWith, fail } from '../../../support/calls.js';
import { usePrograms } from '../../../support/program.js';
import { describeWithRedis, useRedis } from '../../../support/redis.js';
import { succeeds, until } from '../../../support/until.js';
import { fleet } from './support.js';

describeWithRedis('a cache in Redis', () => {
  const redis = useRedis();
  const opened = [];
  afterEach(() => Promise.all(opened.splice(0).map((keyv) => keyv.store.disconnect(true))));

  const keyv = () => opened[opened.push(createKeyv(redis.url)) - 1];
  const entries = (count: number) => until(async () => (await redis.admin.dbsize()) === count);

  describe.each([
    ['Keyv', keyv],
    ['cache-manager', () => createCache({ stores: [keyv()], ttl: 5 })],
  ])('through %s', (_, connect) => {
    it('shares, expires, stands in and withdraws', async () => {
      const { replica, clock } = fleet();
      const options = { staleIfError: '1h', storeTimeout: Infinity };
      const [a, b] = [1, 2].map(() => replica({ ...options, store: connect() }));
      const result = { at: new Date(5), text: ':base64:AA==' };
      await a.call(() => result);
      await entries(1);
      expect(await b.call(fail)).toEqual(result);
      const [key] = await redis.admin.keys('*');
      expect(await redis.admin.pttl(key)).toBeGreaterThan(3_600_000);

      await clock.advance('2m');
      expect(await b.call(fail)).toEqual(result);
      expect(b.events('OnStaleResult')).toHaveLength(1);
      await expect(b.call(() => Promise.reject(errorWith({ status: 404 })))).rejects.toThrow();
      await entries(0);
      await expect(a.call(fail)).rejects.toBe(boom);
    });

    it("keeps an endless entry whatever the store's own ttl, and replaces a damaged one", async () => {
      const { call } = fleet(connect()).replica({ ttl: Infinity });
      await call(() => 1);
      await entries(1);
      const [key] = await redis.admin.keys('*');
      expect(await redis.admin.pttl(key)).toBe(-1);
      await until(async () => {
        await redis.admin.set(key, '{not json');
        return (await call(() => 2)) === 2;
      });
      await until(async () => (await redis.admin.get(key)).includes('v1 '));
    });

    it('reports the writes that Redis refuses', async () => {
      const { call, events } = fleet(connect()).replica();
      await redis.admin.config('SET', 'maxmemory', '1');
      try {
        expect(await call(() => 1)).toBe(1);
        await until(() => events('OnCacheStoreFailed').length > 0);
        expect(events('OnCacheStoreFailed')[0].error.message).toContain('OOM');
      } finally {
        await redis.admin.config('SET', 'maxmemory', '0');
      }
    });

    it('misses while Redis is frozen or dead, and shares again once it is back', async () => {
      const options = { storeTimeout: 50, store: connect() };
      const { call, events } = fleet().replica(options, { clock: undefined });
      await until(async () => (await call(() => 0), redis.admin.dbsize()));
      redis.freeze();
      for (let i = 1; i < 4; i++) expect(await call(() => i)).toBe(i);
      await redis.kill();
      for (let i = 4; i < 8; i++) expect(await call(() => i)).toBe(i);
      expect(events('OnCacheStoreFailed')).toHaveLength(1);
      await redis.start();
      await until(succeeds(async () => (await call(() => 8), await call(fail))));
    });
  });

  it("leaves the application's own failed writes to reject", async () => {
    const store = keyv();
    await fleet(store)
      .replica()
      .call(() => 1);
    await entries(1);
    await redis.admin.config('SET', 'maxmemory', '1');
    try {
      await expect(store.set('revoked', true)).rejects.toThrow('OOM');
      store.on('error', () => {});
      expect(await store.set('revoked', true)).toBe(false);
    } finally {
      await redis.admin.config('SET', 'maxmemory', '0');
    }
  });

  describe('between processes', () => {
    const run = usePrograms({ withNest: true });
    const application = (body: string) =>
      run(`
        import 'reflect-metadata';
        import { createKeyv } from '@keyv/redis';
        import { CACHE_MANAGER, CacheModule } from '@nestjs/cache-manager';
        import { Module } from '@nestjs/common';
        import { NestFactory } from '@nestjs/core';
        import { Cached, ResilienceModule } from './index.js';
        class Query { id = 1; }
        class Other { id = 1; }
        class Prices { async of(_query) { return process.pid; } }
        const of = Object.getOwnPropertyDescriptor(Prices.prototype, 'of');
        const cached = Cached({ ttl: '1m', store: CACHE_MANAGER, storeTimeout: '10s' });
        Object.defineProperty(Prices.prototype, 'of', Reflect.decorate([cached], Prices.prototype, 'of', of));
        class App {}
        Module({
          imports: [ResilienceModule.forRoot(), CacheModule.register({ stores: [createKeyv('${redis.url}')] })],
          providers: [Prices, { provide: 'other', useClass: Prices }],
        })(App);
        const app = await NestFactory.createApplicationContext(App, { logger: false });
        ${body}
        await app.close();
        await sleep(20);
        log('closed');`);

    it('gives one the result of the other, whatever each did before', async () => {
      const ask = 'log(await app.get(Prices).of(new Query()));';
      const [first] = await application(`${ask} await sleep(20);`);
      const [other, second] = await application(
        `log(await app.get('other').of(new Other())); ${ask}`,
      );
      expect(second).toBe(first);
      expect(other).not.toBe(first);
    }, 60_000);

    it.each(['kill', 'freeze'])(
      'closes and exits with requests unanswered, after a %s',
      async (fault) => {
        await redis[fault]();
        const lines = await application(`
        const calls = [1, 2].map((id) => app.get(Prices).of(id));
        Promise.all(calls).then(() => log('answered'));
        await sleep(20);`);
        expect(lines.sort()).toEqual(['answered', 'closed']);
      },
      60_000,
    );
  });
});
