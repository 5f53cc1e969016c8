import { PGlite } from '@electric-sql/pglite';
import { Inject } from '@nestjs/common';
import { ClsPluginTransactional, Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { ClsModule } from 'nestjs-cls';
import {
  CallContext,
  Fallback,
  Resilient,
  Retry,
  Signal,
  Timeout,
  TimeoutRejectedError,
} from 'nestjs-resilience-pipelines';
import { FakeClock } from '../../support/clock.js';
import { decorate } from '../../support/decorate.js';
import { never, start, twice } from '../../support/nest.js';
import { until } from '../../support/until.js';

let db: PGlite;
beforeAll(async () => {
  db = await PGlite.create();
  await db.exec('create table entries (id serial, amount int not null)');
}, 120_000);
afterAll(() => db.close());
beforeEach(() => db.exec('truncate entries'));

const entries = async () =>
  (await db.query('select amount from entries order by id')).rows.map(({ amount }) => amount);

/** Debits, lets the test decide what happens next, and credits. */
class Ledger {
  @Inject(TransactionHost) host;
  runs = 0;

  async move(between) {
    const { tx } = this.host;
    await tx.query('insert into entries (amount) values (-10)');
    await between(++this.runs);
    await tx.query('insert into entries (amount) values (10)');
    return 'moved';
  }
}

async function bank(Bank, options = {}) {
  const adapter = {
    connection: db,
    optionsFactory: () => ({
      getFallbackInstance: () => db,
      wrapWithTransaction: (_options, work, setTx) =>
        db.transaction((tx) => {
          setTx(tx);
          return work();
        }),
    }),
  };
  const cls = ClsModule.forRoot({
    global: true,
    plugins: [new ClsPluginTransactional({ adapter })],
  });
  return (await start(options, [Bank], [cls])).get(Bank);
}

const failsFirst = (run) => {
  if (run === 1) throw new Error('down');
};
const fails = () => failsFirst(1);

describe('beside @nestjs-cls/transactional', () => {
  it('gives each attempt of a retry above it a transaction of its own', async () => {
    class Bank extends Ledger {
      @Retry(twice)
      @Transactional()
      @Timeout('1m')
      async transfer(between) {
        return this.move(between);
      }
    }
    expect(await (await bank(Bank)).transfer(failsFirst)).toBe('moved');
    expect(await entries()).toEqual([-10, 10]);
  });

  it.each([
    ['above', [Fallback({ value: 'later' }), Transactional(), Timeout('1m')]],
    ['below, under a retry above', [Retry(twice), Transactional(), Fallback({ value: 'later' })]],
  ])('rolls back before a fallback that is written %s', async (_, decorators) => {
    class Bank extends Ledger {
      async transfer(between) {
        return this.move(between);
      }
    }
    decorate(Bank, 'transfer', decorators);
    expect(await (await bank(Bank)).transfer(fails)).toBe('later');
    expect(await entries()).toEqual([]);
  });

  it('runs all of a named pipeline outside it', async () => {
    class Bank extends Ledger {
      @Resilient('bank')
      @Transactional()
      @Timeout('1m')
      async transfer(between) {
        return this.move(between);
      }
    }
    const service = await bank(Bank, { pipelines: { bank: { retry: twice } } });
    await service.transfer(failsFirst);
    expect(await entries()).toEqual([-10, 10]);
  });

  it('rolls back on a timeout below it, and the late attempt writes nothing', async () => {
    class Bank extends Ledger {
      @Retry(twice)
      @Transactional()
      @Timeout('1s')
      async transfer(between, @Signal() signal?) {
        return this.move((run) => between(run, signal));
      }
    }
    const clock = new FakeClock();
    const service = await bank(Bank, { clock });
    let wake;
    const late = new Promise((resolve) => (wake = resolve));
    const signals = [];
    const transfer = service.transfer((run, signal) => {
      signals.push(signal);
      return run === 1 ? late : undefined;
    });
    await until(() => service.runs === 1);
    await clock.advance(1000);
    expect(await transfer).toBe('moved');
    wake();

    expect(signals.map(({ aborted }) => aborted)).toEqual([true, false]);
    expect(await entries()).toEqual([-10, 10]);
  });

  it('rolls back when a timeout above it ends the call', async () => {
    class Bank extends Ledger {
      @Timeout('1s')
      @Transactional()
      @Resilient({})
      async transfer(between) {
        return this.move(between);
      }
    }
    const clock = new FakeClock();
    const service = await bank(Bank, { clock });
    const transfer = service.transfer(never).catch((error) => error);
    await until(() => service.runs === 1);
    await clock.advance(1000);
    expect(await transfer).toBeInstanceOf(TimeoutRejectedError);
    expect(await entries()).toEqual([]);
  });

  it('keeps a retry that is written below it inside the one transaction', async () => {
    class Bank extends Ledger {
      @Transactional()
      @Retry(twice)
      async transfer(between) {
        return this.move(between);
      }
    }
    await (await bank(Bank)).transfer(failsFirst);
    expect(await entries()).toEqual([-10, -10, 10]);
  });

  it('gives calls that wait for the database their own key and attempt numbers', async () => {
    const seen = [];
    class Bank extends Ledger {
      @Retry(twice)
      @Transactional()
      @Timeout('1m')
      async transfer(@CallContext() context?) {
        seen.push([context.idempotencyKey, context.attemptNumber]);
        if (context.attemptNumber === 0) throw new Error('down');
      }
    }
    const service = await bank(Bank);
    await Promise.all([service.transfer(), service.transfer()]);
    const [[first], [second]] = seen;
    expect(first).not.toBe(second);
    expect(seen).toEqual([
      [first, 0],
      [second, 0],
      [first, 1],
      [second, 1],
    ]);
  });
});
