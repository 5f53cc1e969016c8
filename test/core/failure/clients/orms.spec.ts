import { once } from 'node:events';
import { createRequire } from 'node:module';
import net from 'node:net';
import { EntitySchema, MikroORM } from '@mikro-orm/postgresql';
import { createPipeline, isTransient } from 'nestjs-resilience-pipelines/core';
import postgresJs from 'postgres';
import { closedOrigin } from '../../../support/http.js';
import { describeWithPostgres, usePostgres } from '../../../support/postgres.js';
import {
  DATABASE_IS_UP,
  IN_DOUBT,
  judge,
  removesStaleEntry,
  thrownBy,
  TRANSIENT,
  treatmentOf,
  UNKNOWN,
} from '../../../support/verdicts.js';

const require = createRequire(import.meta.url);
const { PrismaPg } = require('@prisma/adapter-pg');
const prismaRuntime = require('@prisma/client/runtime/client');
const knexFor = require('knex');
const pg = require('pg');
const { DataTypes, Sequelize } = require('sequelize');

/** The client that `prisma generate` would write. That command needs a download. */
function prismaFor(connectionString: string, max = 5) {
  const compiler = '@prisma/client/runtime/query_compiler_fast_bg.postgresql';
  const fields = ['id', 'cents'].map((name) => ({ name, kind: 'scalar', type: 'Int' }));
  const Client = prismaRuntime.getPrismaClient({
    clientVersion: '7',
    activeProvider: 'postgresql',
    previewFeatures: [],
    inlineSchema: `
      datasource db {
        provider = "postgresql"
      }
      model orders {
        id Int @id
        cents Int
      }`,
    runtimeDataModel: { models: { orders: { fields, dbName: null } }, enums: {}, types: {} },
    parameterizationSchema: { strings: [], graph: 'AAAA' },
    compilerWasm: {
      importName: './query_compiler_fast_bg.js',
      getRuntime: () => require(`${compiler}.js`),
      getQueryCompilerWasmModule: () =>
        new WebAssembly.Module(Buffer.from(require(`${compiler}.wasm-base64.js`).wasm, 'base64')),
    },
  });
  return new Client({ adapter: new PrismaPg({ connectionString, max }) });
}

describeWithPostgres('On PostgreSQL,', () => {
  let pool, sql, knex, sequelize, mikro, prisma;

  // This hook comes first, so that the clients leave before the server does.
  afterAll(() =>
    Promise.all([
      pool?.end(),
      sql?.end(),
      knex?.destroy(),
      sequelize?.close(),
      mikro?.close(),
      prisma?.$disconnect(),
    ]),
  );

  const server = usePostgres();

  const Order = new EntitySchema<any>({
    name: 'Order',
    tableName: 'orders',
    properties: {
      id: { type: 'integer', primary: true },
      cents: { type: 'integer' },
      version: { type: 'integer', version: true },
    },
  });

  beforeAll(async () => {
    await server.query(`
      create table orders (id int primary key, cents int not null check (cents > 0), version int not null default 1);
      insert into orders values (1, 1), (2, 1);
      create table notes (text text primary key);
      create table guarded (id int);
      alter table guarded enable row level security;
      create role clerk;
      grant insert on guarded to clerk;
      create table doomed (id int);
      create function hang_up() returns trigger language plpgsql
        as $$ begin perform pg_terminate_backend(pg_backend_pid()); return null; end $$;
      create constraint trigger at_commit after insert on doomed initially deferred
        for each row execute function hang_up()`);
    pool = new pg.Pool({ connectionString: server.url }).on('error', () => {});
    sql = postgresJs(server.url);
    knex = knexFor({ client: 'pg', connection: server.url, log: { warn() {} } });
    sequelize = new Sequelize(server.url, { logging: false });
    mikro = await MikroORM.init({ clientUrl: server.url, entities: [Order] });
    prisma = prismaFor(server.url);
  }, 60_000);

  const raise = (state) => `do $$ begin raise exception using errcode = '${state}'; end $$`;

  describe.each<[string, (text: string) => unknown]>([
    ['node-postgres', (text) => pool.query(text)],
    ['postgres.js', (text) => sql.unsafe(text)],
    ['Knex', (text) => knex.raw(text)],
    ['Sequelize', (text) => sequelize.query(text)],
    ['MikroORM', (text) => mikro.em.fork().execute(text)],
    ['Prisma', (text) => prisma.$executeRawUnsafe(text)],
  ])('%s', (_, run) => {
    it.each([
      ['insert into orders values (1, 1)', DATABASE_IS_UP],
      [`select 'x'::uuid`, DATABASE_IS_UP],
      [
        'insert into notes select string_agg(md5(n::text), null) from generate_series(1, 200) n',
        DATABASE_IS_UP,
      ],
      ['do $$ declare n int; begin select 1 into strict n where false; end $$', DATABASE_IS_UP],
      [raise('read_only_sql_transaction'), TRANSIENT],
      [raise('deadlock_detected'), TRANSIENT],
      [raise('idle_in_transaction_session_timeout'), TRANSIENT],
      [raise('transaction_resolution_unknown'), IN_DOUBT],
      [raise('statement_completion_unknown'), IN_DOUBT],
      [raise('protocol_violation'), UNKNOWN],
      ['selec 1', UNKNOWN],
    ])('judges %s', async (text, expected) => {
      expect(await judge(() => run(text))).toEqual(expected);
    });
  });

  describe('node-postgres', () => {
    it.each([
      [`select to_tsquery('a &')`, [], '42601', DATABASE_IS_UP],
      ['set local role clerk; insert into guarded values (1)', [], '42501', DATABASE_IS_UP],
      ['set local role clerk; select * from guarded', [], '42501', UNKNOWN],
      ['select $1::int, $2::int', [1], '08P01', UNKNOWN],
    ])('judges %s', async (text, values, code, expected) => {
      const error = await thrownBy(() => pool.query(text, values));
      expect([error.code, await treatmentOf(error)]).toEqual([code, expected]);
    });
  });

  describe('postgres.js', () => {
    it.each<[string, object, (own) => unknown, object]>([
      ['QUERY_TIMEOUT', { query_timeout: 0.05 }, (own) => own`select pg_sleep(5)`, TRANSIENT],
      [
        'QUEUE_TIMEOUT',
        { max: 1, queue_timeout: 0.05 },
        (own) => own.reserve().then(() => own`select 1`),
        TRANSIENT,
      ],
      [
        'MAX_PARAMETERS_EXCEEDED',
        {},
        (own) => own`select 1 where 1 in ${own(Array(70_000).fill(1))}`,
        DATABASE_IS_UP,
      ],
      ['CONNECTION_ENDED', {}, (own) => own.end().then(() => own`select 1`), UNKNOWN],
    ])('judges %s', async (code, options, work, expected) => {
      const own = postgresJs(server.url, options);
      const error = await thrownBy(() => work(own)).finally(() => own.end({ timeout: 0 }));
      expect([error.code, await treatmentOf(error)]).toEqual([code, expected]);
    });
  });

  describe('a connection that is cut', () => {
    /** Runs `work` against a relay that hangs up when the client sends `word`. */
    async function cutAt(word: RegExp, work: (url: string) => Promise<unknown>) {
      const url = new URL(server.url);
      const port = Number(url.port);
      const relay = net.createServer((near) => {
        const far = net.connect(port, '127.0.0.1').on('error', () => {});
        far.pipe(near.on('error', () => {}).on('close', () => far.destroy()));
        near.on('data', (bytes) => (word.test(String(bytes)) ? near.end() : far.write(bytes)));
      });
      await once(relay.listen(0, '127.0.0.1'), 'listening');
      url.port = String((relay.address() as net.AddressInfo).port);
      return judge(() => work(url.href)).finally(() => relay.close());
    }

    it.each<[string, (url: string) => Promise<unknown>]>([
      [
        'postgres.js',
        (url) => {
          // `begin` would reject with an error that names no statement.
          const own = postgresJs(url, { max: 1 });
          return own`begin`
            .then(() => own`select 'work'`)
            .then(() => own`commit`)
            .finally(() => own.end({ timeout: 0 }));
        },
      ],
      [
        'Knex',
        (url) => {
          const own = knexFor({ client: 'pg', connection: url, log: { warn() {} } });
          return own.transaction((it) => it.raw(`select 'work'`)).finally(() => own.destroy());
        },
      ],
    ])('is transient for %s, and in doubt at a COMMIT', async (_, work) => {
      expect([await cutAt(/'work'/, work), await cutAt(/commit/i, work)]).toEqual([
        TRANSIENT,
        IN_DOUBT,
      ]);
    });
  });

  describe("an ORM's own error", () => {
    const model = () =>
      sequelize.define(
        'order',
        { cents: { type: DataTypes.INTEGER, validate: { min: 1 } } },
        { timestamps: false, version: true },
      );
    const outdate = () => server.query('update orders set version = version + 1');

    it.each<[string, boolean, () => unknown]>([
      ['SequelizeEmptyResultError', true, () => model().findByPk(9, { rejectOnEmpty: true })],
      ['SequelizeInstanceError', true, () => model().build({ id: 9 }).reload()],
      ['SequelizeValidationError', false, () => model().create({ cents: 0 })],
      ['AggregateError', false, () => model().bulkCreate([{ cents: 0 }], { validate: true })],
      [
        'SequelizeOptimisticLockError',
        false,
        async () => {
          const order = await model().findByPk(1);
          await outdate();
          await order.update({ cents: 77 });
        },
      ],
      ['NotFoundError', true, () => mikro.em.fork().findOneOrFail(Order, 9)],
      [
        'CursorError',
        false,
        () => mikro.em.fork().findByCursor(Order, { first: 1, after: 'x', orderBy: { id: 'asc' } }),
      ],
      [
        'OptimisticLockError',
        false,
        async () => {
          const em = mikro.em.fork();
          (await em.findOne(Order, 1)).cents = 77;
          await outdate();
          await em.flush();
        },
      ],
      [
        'PrismaClientValidationError',
        false,
        () => prisma.orders.findUnique({ where: { id: 'x' } }),
      ],
      ['P2025', true, () => prisma.orders.findUniqueOrThrow({ where: { id: 9 } })],
      ['P2002', false, () => prisma.orders.create({ data: { id: 1, cents: 1 } })],
      ['P2039', false, () => prisma.orders.create({ data: { id: 9, cents: 0 } })],
    ])('%s shows that the database is up', async (name, isGone, work) => {
      const error = await thrownBy(work);
      expect([
        error.code ?? error.name,
        await treatmentOf(error),
        await removesStaleEntry(error),
      ]).toEqual([name, DATABASE_IS_UP, isGone]);
    });

    it("is unknown for a use of MikroORM's global context", async () => {
      expect(await judge(() => mikro.em.findOne(Order, 1))).toEqual(UNKNOWN);
    });

    it.each(['NotFoundError', 'OptimisticLockError', 'DriverAdapterError'])(
      "is not mistaken for another package's %s",
      async (name) => {
        expect(await treatmentOf(Object.assign(new Error('no'), { name }))).toEqual(UNKNOWN);
      },
    );
  });

  describe('Prisma', () => {
    it('retries a Serializable transaction that loses at its COMMIT', async () => {
      await server.query('update orders set cents = 1');
      const errors: any[] = [];
      const pipeline = createPipeline({
        retry: { delay: 0, shouldHandle: ({ outcome }) => isTransient(outcome) },
      });
      const gates = () => [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
      const [read, written] = [gates(), gates()];
      const meet = (at, index) => (at[index].resolve(), at[1 - index].promise);
      // Each reads both rows and writes its own, and the second commits after the first.
      const add = (index: number, before?: Promise<unknown>) => {
        const work = async (tx) => {
          const { _sum } = await tx.orders.aggregate({ _sum: { cents: true } });
          await meet(read, index);
          await tx.orders.update({ where: { id: index + 1 }, data: { cents: _sum.cents } });
          await meet(written, index);
          await before;
        };
        return pipeline.execute(() =>
          prisma
            .$transaction(work, {
              isolationLevel: 'Serializable',
              maxWait: 20_000,
              timeout: 20_000,
            })
            .catch((error) => {
              errors.push(error);
              throw error;
            }),
        );
      };
      await add(1, add(0));
      expect(errors.map(({ code }) => code)).toEqual(['P2034']);
      expect(await server.query('select cents from orders order by id')).toEqual([
        { cents: 2 },
        { cents: 3 },
      ]);
    });

    it('is in doubt when the server hangs up at a COMMIT', async () => {
      const work = (tx) => tx.$executeRaw`insert into doomed values (1)`;
      expect(await judge(() => prisma.$transaction(work))).toEqual(IN_DOUBT);
    });

    it('tells the timeouts of a transaction from its misuse', async () => {
      const own = prismaFor(server.url, 1);
      const errors = [
        await own.$transaction(() =>
          thrownBy(() => own.$transaction(async () => {}, { maxWait: 20 })),
        ),
        await thrownBy(() =>
          own.$transaction((tx) => tx.$executeRaw`select pg_sleep(0.1)`, { timeout: 20 }),
        ),
        await thrownBy(async () => {
          const { tx } = await own.$transaction((tx) => Promise.resolve({ tx }));
          await tx.orders.count();
        }),
      ];
      await own.$disconnect();
      expect(errors.map(({ code }) => code)).toEqual(['P2028', 'P2028', 'P2028']);
      expect(await Promise.all(errors.map(treatmentOf))).toEqual([TRANSIENT, TRANSIENT, UNKNOWN]);
    });

    it('finds a raw query to a server that is down transient', async () => {
      const own = prismaFor(`postgres://test@${new URL(await closedOrigin()).host}/postgres`);
      const error = await thrownBy(() => own.$queryRaw`select 1`).finally(() => own.$disconnect());
      expect([error.code, await treatmentOf(error)]).toEqual(['P2010', TRANSIENT]);
    });
  });
});

describe("Prisma 6's engine", () => {
  it.each([
    ['PostgresError { code: "23514", message: "no" }', DATABASE_IS_UP],
    ['PostgresError { code: "40P01", message: "no" }', TRANSIENT],
    ['PostgresError { code: "42601", message: "no" }', UNKNOWN],
    ['Server(MysqlError { code: 3819, message: "no" })', DATABASE_IS_UP],
    ['Server(MysqlError { code: 1205, message: "no" })', TRANSIENT],
  ])('is judged by its quotation of %s', async (quoted, expected) => {
    const message = `ConnectorError(ConnectorError { kind: QueryError(${quoted}) })`;
    const error = new prismaRuntime.PrismaClientUnknownRequestError(message, {
      clientVersion: '6',
    });
    expect(await treatmentOf(error)).toEqual(expected);
  });
});
