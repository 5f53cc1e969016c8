import { isDeepStrictEqual } from 'node:util';
import { Controller, Inject, Injectable, Post, Scope } from '@nestjs/common';
import * as fc from 'fast-check';
import {
  Cached,
  Dedupe,
  Hedge,
  Idempotent,
  ResilienceModule,
  Returns,
  Signal,
} from 'nestjs-resilience-pipelines';
import { Observable, of } from 'rxjs';
import { flaky, mistakes, serve, start } from '../../support/nest.js';

describe.each([
  ['cache', (options = {}) => Cached({ ttl: '1h', ...options })],
  ['dedupe', (options = {}) => Dedupe(options)],
])('%s under a decorator', (kind, Shared) => {
  @Injectable()
  class Prices {
    calls = 0;
    @Shared() async get(..._args) {
      return ++this.calls;
    }
    @Shared() async other(_id, @Signal() _signal?) {
      return ++this.calls;
    }
  }
  const prices = async () => (await start({}, [Prices])).get(Prices);
  const shares = async (service, a, b) => {
    const [first, second] = await Promise.all([service.get(a), service.get(b)]);
    const later = await Promise.all([service.get(b), service.get(a)]);
    return kind === 'cache' ? later[0] === later[1] : first === second;
  };

  it('tells methods and instances apart, and leaves the signal out', async () => {
    const app = await start({}, [Prices, { provide: 'second', useClass: Prices }]);
    const [one, two] = [app.get(Prices), app.get('second')];
    two.calls = 10;
    const calls = [one.get(1), one.other(1), two.get(1)];
    if (kind === 'cache') await Promise.all(calls);
    calls.push(one.other(1, new AbortController().signal));
    expect(await Promise.all(calls)).toEqual([1, 2, 11, 2]);
  });

  it('shares exactly when the arguments are equal', async () => {
    const service = await prices();
    const leaves = [
      0,
      -0,
      1,
      '1',
      1n,
      '1n',
      NaN,
      null,
      'null',
      undefined,
      '',
      ',',
      '","',
      true,
      'x'.repeat(300),
      'x'.repeat(301),
    ];
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 2 },
        fc.constantFrom(...leaves),
        fc.nat(1).map((ms) => new Date(ms)),
        fc.array(tie('value'), { maxLength: 2 }),
        fc.dictionary(fc.constantFrom('a', 'b', '1'), tie('value'), {
          maxKeys: 2,
          noNullPrototype: true,
        }),
        tie('value').map((item) => new Set([item])),
        tie('value').map((item) => new Map([['a', item]])),
      ),
    }));
    const pairs = fc.oneof(fc.tuple(value, value), fc.clone(value, 2));
    await fc.assert(
      fc.property(
        pairs,
        async ([a, b]) => (await shares(service, a, b)) === isDeepStrictEqual(a, b),
      ),
      { seed: 3, numRuns: 500, examples: leaves.flatMap((a) => leaves.map((b) => [[a, b]])) },
    );
    expect(await shares(service, { a: 1, b: 2 }, { b: 2, a: 1 })).toBe(true);
  });

  const cycle = [];
  cycle.push(cycle);
  it.each([
    ['a function', () => 1],
    ['a cycle', cycle],
    ['an instance of Order', new (class Order extends Map {})()],
    ['an array with named keys', Object.assign(new Array(1), { tenant: 'a' })],
    [
      'an object with hidden keys',
      Object.create(Object.assign(Object.create(null), { tenant: 'a' })),
    ],
    ['a Date with keys of its own', Object.assign(new Date(0), { zone: 'UTC' })],
  ])('asks for a key when an argument is %s', async (what, argument) => {
    await expect((await prices()).get(argument)).rejects.toThrow(
      `${kind}.key: is required, since the arguments hold ${what}`,
    );
  });

  it('needs a key in request scope, also when the scope comes from a dependency', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Session {
      @Shared() async user() {}
      @Shared({ key: () => 'all' }) async keyed() {}
    }
    @Injectable({ scope: Scope.REQUEST })
    class Visitor {}
    @Injectable()
    class Basket {
      constructor(@Inject(Visitor) readonly visitor) {}
      @Shared() async items() {}
    }
    const message = await mistakes(start({}, [Session]));
    expect(message).toContain(`Session.user.${kind}.key: is required`);
    expect(message).not.toContain('keyed');
    expect(await mistakes(start({}, [Visitor, Basket]))).toContain(
      `Basket.items.${kind}.key: is required`,
    );
  });

  it('stops start-up on a method that returns an Observable', async () => {
    @Injectable()
    class Feed {
      @Shared() @Returns(Observable) ticks() {
        return of(1);
      }
    }
    expect(await mistakes(start({}, [Feed]))).toContain('cannot share an Observable');
  });
});

it("keeps a named cache's partitions apart, and shares its explicit key among methods", async () => {
  @Injectable()
  class Users {
    @Cached('users') async name(tenant) {
      return `name in ${tenant}`;
    }
    @Cached('users') async email(tenant) {
      return `email in ${tenant}`;
    }
  }
  const pipelines = {
    users: { cache: { ttl: '1h', key: () => 1 }, partitionBy: ({ args }) => args[0] },
  };
  const users = (await start({ pipelines }, [Users])).get(Users);
  expect([await users.name('a'), await users.name('b'), await users.email('a')]).toEqual([
    'name in a',
    'name in b',
    'name in a',
  ]);
});

describe('@Hedge on a POST route', () => {
  function serveOrders(marker) {
    const dependency = flaky(1);
    @Controller()
    class Orders {
      @Post() @Hedge({ delay: Infinity }) @marker async create() {
        return dependency.call();
      }
    }
    return serve({ imports: [ResilienceModule.forRoot({})], controllers: [Orders] });
  }

  it('stops start-up without @Idempotent', async () => {
    expect(await mistakes(serveOrders(() => {}))).toContain('add @SafeToRepeat()');
  });

  it('answers from the hedge with it', async () => {
    const { request } = await serveOrders(Idempotent());
    expect(await (await request('/', { method: 'POST' })).text()).toBe('ok');
  });
});
