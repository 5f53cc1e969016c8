import { setImmediate } from 'node:timers/promises';
import { Mutation, Query, ResolveField, Resolver } from '@nestjs/graphql';
import {
  Bulkhead,
  Hedge,
  Idempotent,
  RateLimit,
  ResilienceControl,
  Resilient,
  Retry,
  SafeToRepeat,
  Timeout,
} from 'nestjs-resilience-pipelines';
import { decorate } from '../../support/decorate.js';
import { flaky, kindsOf, ourLogs, twice } from '../../support/nest.js';
import { serveGraphql } from './graphql-support.js';

const pipelines = {
  retrying: { retry: twice, timeout: '1s' },
  built: (builder) => builder.addRetry(twice),
  limited: { bulkhead: { permitLimit: 1 }, retry: twice },
};
const warnings = () => ourLogs().filter(({ message }) => message.startsWith('Payments.'));

describe('a mutation', () => {
  async function open(onClass, onMethod = []) {
    const [charges, reads] = [flaky(), flaky()];
    @Resolver()
    class Payments {
      @Query('balance') async balance() {
        return reads.call();
      }
      async charge() {
        return charges.call();
      }
    }
    decorate(Payments, 'charge', [Mutation('charge'), ...onMethod]);
    onClass(Payments);
    const typeDefs = 'type Query { balance: ID } type Mutation { charge: ID }';
    const { app, ask } = await serveGraphql({ typeDefs }, [Payments], { pipelines });
    const runs = async () => {
      await ask('mutation { charge }');
      await ask('{ balance }');
      return [charges.calls, reads.calls];
    };
    return { app, runs };
  }

  const repeating = [
    ['@Retry', () => Retry(twice)],
    ['@Hedge', () => Hedge({ maxHedgedAttempts: 2, delay: 0 })],
    ['@Retry(name)', () => Retry('retrying')],
    ['@Resilient', () => Resilient({ retry: twice })],
    ['@Resilient(name)', () => Resilient('retrying')],
    ['a named builder', () => Resilient('built')],
  ];

  it.each(repeating)("is not repeated by its class's %s, unlike a query", async (_, make) => {
    expect(await (await open(make())).runs()).toEqual([1, 3]);
    expect(warnings()).toEqual([]);
  });

  it.each([SafeToRepeat, Idempotent])('is repeated by it once it has %p', async (mark) => {
    expect(await (await open(Retry(twice), [mark()])).runs()).toEqual([3, 3]);
    expect(warnings()).toEqual([]);
  });

  it("keeps the rest of its class's pipeline, and a name that a control can use", async () => {
    const { app, runs } = await open(Resilient({ retry: twice, timeout: '1s' }));
    await app.get(ResilienceControl).update('Payments.charge', { retry: { delay: 1 } });
    expect(kindsOf(app, 'Payments.charge')).toEqual(['timeout']);
    expect(await runs()).toEqual([1, 3]);
  });

  it.each(repeating)('is repeated by its own %s, with a warning', async (_, make) => {
    const { runs } = await open(Timeout('1s'), [make()]);
    expect((await runs())[0]).toBe(3);
    expect(warnings()).toMatchObject([
      { message: expect.stringMatching(/^Payments\.charge: .*mutation.*@SafeToRepeat\(\)/) },
    ]);
  });

  it("keeps the retry of its own pipeline, to which its class's gives way", async () => {
    const { runs } = await open(Retry({ ...twice, maxRetryAttempts: 1 }), [Resilient('retrying')]);
    expect(await runs()).toEqual([3, 2]);
  });
});

describe('a field resolver', () => {
  async function open(onClass, onField = []) {
    @Resolver('Item')
    class Items {
      @Query('items') async items() {
        await setImmediate();
        return [{}, {}, {}];
      }
      async name() {
        return setImmediate('name');
      }
    }
    decorate(Items, 'name', [ResolveField('name'), ...onField]);
    onClass(Items);
    const typeDefs = 'type Item { name: String } type Query { items: [Item] }';
    return serveGraphql({ typeDefs }, [Items], { pipelines });
  }
  const refused = async (ask, query) => (await ask(query)).errors?.length ?? 0;

  it.each([
    ['@Bulkhead', () => Bulkhead({ permitLimit: 1 })],
    ['@RateLimit', () => RateLimit({ permitLimit: 2, window: '1m' })],
    ['@Resilient(name)', () => Resilient('limited')],
  ])("is not counted by its class's %s, unlike a query", async (_, make) => {
    const { ask } = await open(make());
    expect(await refused(ask, '{ items { name } }')).toBe(0);
    expect(await refused(ask, '{ a: items { name } b: items { name } }')).toBe(1);
  });

  it('is counted by a limit of its own', async () => {
    const { ask } = await open(Bulkhead({ permitLimit: 9 }), [Bulkhead({ permitLimit: 1 })]);
    expect(await refused(ask, '{ items { name } }')).toBe(2);
  });

  it("keeps the rest of its class's pipeline", async () => {
    const { app } = await open(Resilient({ ...pipelines.limited }));
    expect(kindsOf(app, 'Items.name')).toEqual(['retry']);
  });
});
