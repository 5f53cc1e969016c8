import { forwardRef, Injectable } from '@nestjs/common';
import {
  Cached,
  CircuitBreaker,
  Evicts,
  Resilient,
  Returns,
  Signal,
  Timeout,
} from 'nestjs-resilience-pipelines';
import { Observable } from 'rxjs';
import { Transactional } from 'typeorm-transactional';
import { boom, fail } from '../../support/calls.js';
import { flush } from '../../support/clock.js';
import { running } from '../../support/config.js';
import { decorate } from '../../support/decorate.js';
import { mistakes, ourLogs, start } from '../../support/nest.js';
import { TestStore } from '../../strategies/cache/shared/support.js';

const byId = ({ args: [id] }) => [id];
const warnings = () => ourLogs().flatMap(({ level, message }) => (level === 'log' ? [] : message));

/** `Users.find` counts its loads, and `Admin.write` runs what it is given. */
function classes(reading, writing) {
  class Users {
    loads = 0;
    async find(_id, _signal?) {
      return ++this.loads;
    }
    async write(_id, work = (): unknown => {}) {
      return work();
    }
  }
  class Admin {
    async write(_id, work = (): unknown => {}) {
      return work();
    }
  }
  Signal()(Users.prototype, 'find', 1);
  decorate(Users, 'find', reading);
  decorate(Users, 'write', writing(undefined));
  decorate(Admin, 'write', writing(Users));
  return { Users, Admin };
}

async function shop(options = {}, reading = [Cached({ ttl: '1h' })], others = () => []) {
  const writing = (provider) => [
    Evicts({ method: 'find', ...(provider && { provider }), ...options }),
    ...others(),
  ];
  const { Users, Admin } = classes(reading, writing);
  const it = await running(
    { pipelines: { users: { cache: { ttl: '1h' }, partitionBy: ({ args }) => args[0] } } },
    [Users, Admin],
  );
  const users = it.app.get(Users);
  const both = async () => [await users.find(1).finally(flush), await users.find(2).finally(flush)];
  await both();
  return { ...it, users, admin: it.app.get(Admin), both };
}

describe.each(['users', 'admin'])('@Evicts on the provider %s', (writer) => {
  it.each([
    ['the default key', () => Cached({ ttl: '1h' })],
    ['a store', () => Cached({ ttl: '1h', store: new TestStore() })],
    [
      'a key function',
      () => Cached({ ttl: '1h', key: ({ operationKey, args }) => [operationKey, args[0]] }),
    ],
    ['a borrowed cache with partitions', () => Cached('users')],
    ['a named pipeline', () => Resilient('users')],
  ])('removes one entry under %s', async (_, cached) => {
    const it = await shop({ args: byId }, [cached()]);
    await it[writer].write(1);
    expect(await it.both()).toEqual([3, 2]);
  });

  it('removes all entries without args, also after a failure', async () => {
    const it = await shop();
    await expect(it[writer].write(1, fail)).rejects.toBe(boom);
    expect(await it.both()).toEqual([3, 4]);
  });
});

describe('@Evicts', () => {
  it('evicts at a timeout, and again when the abandoned write ends', async () => {
    const { users, clock } = await shop({ args: byId }, undefined, () => [Timeout('1s')]);
    const write = users.write(1, () => new Promise((end) => clock.schedule(() => end(0), 2000)));
    const code = write.catch((error) => error.code);
    await clock.advance('1s');
    expect([await code, await users.find(1)]).toEqual(['TIMEOUT', 3]);
    await clock.advance('1s');
    expect(await users.find(1)).toBe(4);
  });

  it("is what a method's pipeline asks for, if its cache has the default key", async () => {
    const { get } = await shop();
    await expect(get('Users.find').evict(1)).rejects.toThrow('use @Evicts or evictAll()');
  });

  it('evicts nothing for a write that was refused', async () => {
    const { users } = await shop({}, undefined, () => [CircuitBreaker({ consecutiveFailures: 1 })]);
    await users.write(1, fail).catch(() => {});
    await users.find(1);
    await expect(users.write(1)).rejects.toMatchObject({ code: 'CIRCUIT_OPEN' });
    expect(await users.find(1)).toBe(3);
  });

  it('removes all entries, and lets the write succeed, if args gives nonsense', async () => {
    const { users, both } = await shop({ args: () => 1 });
    expect([await users.write(1, () => 'written'), await both()]).toEqual(['written', [3, 4]]);
    expect(warnings()).toEqual([expect.stringContaining('must give an array, found 1')]);
  });

  it('may be repeated, use the result, and name its provider by forwardRef', async () => {
    @Injectable()
    class Orders {
      @Evicts({ provider: forwardRef(() => Views), method: 'list' })
      @Evicts({
        provider: forwardRef(() => Views),
        method: 'one',
        args: ({ outcome }) => [outcome.ok && outcome.result],
      })
      async create() {
        return 7;
      }
    }
    @Injectable()
    class Views {
      loads = 0;
      @Cached({ ttl: '1h' }) async one(_id: number) {
        return ++this.loads;
      }
      @Cached({ ttl: '1h' }) async list() {
        return ++this.loads;
      }
    }
    const app = await start({}, [Orders, Views]);
    const all = () =>
      Promise.all([app.get(Views).one(7), app.get(Views).one(8), app.get(Views).list()]);
    await all();
    await app.get(Orders).create();
    expect(await all()).toEqual([4, 2, 5]);
  });

  it.each([
    [
      { method: 'fnid' },
      "names 'fnid', but Users has no such method with @Cached or @Resilient; did you mean find?",
    ],
    [{ key: 1 }, 'has no option key'],
    [{ args: [1] }, 'expected a function as args'],
    [{ provider: undefined }, 'use forwardRef'],
  ])('stops start-up for %j', async (options, message) => {
    expect(await mistakes(shop(options))).toContain(message);
  });

  it('stops start-up on a stream', async () => {
    class Feed {
      watch() {}
    }
    decorate(Feed, 'watch', [Evicts({ method: 'watch' }), Returns(Observable)]);
    expect(await mistakes(start({}, [Feed]))).toContain(
      'Feed.watch: @Evicts needs a method that returns a Promise',
    );
  });

  it('warns of a provider that is absent, and takes a fake in its place', async () => {
    const writing = (provider) => (provider ? [Evicts({ provider, method: 'find' })] : []);
    const { Users, Admin } = classes([Cached({ ttl: '1h' })], writing);
    const faked = await start({}, [Admin, { provide: Users, useValue: {} }]);
    expect([await faked.get(Admin).write(1, () => 'written'), warnings()]).toEqual(['written', []]);
    await start({}, [Admin]);
    expect(warnings()).toEqual([expect.stringContaining('names Users, which no module provides')]);
  });

  it.each([
    [(evicts) => [evicts, Transactional()], 0],
    [(evicts) => [Transactional(), evicts], 1],
    [(evicts) => [Timeout('1s'), Transactional(), evicts], 1],
  ])('warns only where it is inside a transaction (%#)', async (order, count) => {
    const writing = (provider) =>
      provider ? [] : [Returns(Promise), ...order(Evicts({ method: 'find' }))];
    await start({}, [classes([Cached({ ttl: '1h' })], writing).Users]);
    expect(warnings().filter((it) => it.includes('before the commit'))).toHaveLength(count);
  });
});
