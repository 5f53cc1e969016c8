import { EventEmitter, once } from 'node:events';
import { createRequire } from 'node:module';
import net from 'node:net';
import { PGlite } from '@electric-sql/pglite';
import { ConflictException } from '@nestjs/common';
import { setUp, thrower } from '../../../support/calls.js';
import { closedOrigin } from '../../../support/http.js';
import {
  ANSWER,
  DATABASE_IS_UP,
  removesStaleEntry,
  thrownBy,
  TRANSIENT,
  treatmentOf,
  UNKNOWN,
} from '../../../support/verdicts.js';

const require = createRequire(import.meta.url);
const prisma = require('@prisma/client-runtime-utils');
const mongodb = require('mongodb');
const mysql = require('mysql2/promise');
const pg = require('pg');
const { DataSource, EntitySchema } = require('typeorm');

describe('Postgres', () => {
  let db, orm;
  const raise = (state) => `do $$ begin raise exception using errcode = '${state}'; end $$`;
  const duplicate = () => thrownBy(() => db.query('insert into orders values (1, 1)'));

  /** As much of `pg`'s pool as TypeORM uses. */
  class Pool extends EventEmitter {
    connect(done) {
      const query = (sql, values) => db.query(sql, values);
      done(null, Object.assign(new EventEmitter(), { query }), () => {});
    }
    end(done) {
      done();
    }
  }

  beforeAll(async () => {
    db = await PGlite.create();
    await db.exec(`
      create table orders (id int primary key, cents int not null check (cents > 0), parent int references orders);
      insert into orders values (1, 1)`);
    const columns = { id: { type: 'int', primary: true } };
    const entities = [new EntitySchema({ name: 'orders', columns })];
    orm = await new DataSource({ type: 'postgres', driver: { Pool }, entities }).initialize();
  }, 120_000);

  afterAll(async () => {
    await orm?.destroy();
    await db?.close();
  });

  it.each([
    ['insert into orders values (1, 1)', DATABASE_IS_UP],
    ['insert into orders values (2, null)', DATABASE_IS_UP],
    ['insert into orders values (2, -1)', DATABASE_IS_UP],
    ['insert into orders values (2, 1, 9)', DATABASE_IS_UP],
    [`select 'x'::uuid`, DATABASE_IS_UP],
    [raise('deadlock_detected'), TRANSIENT],
    [raise('serialization_failure'), TRANSIENT],
    [raise('query_canceled'), TRANSIENT],
    [raise('admin_shutdown'), TRANSIENT],
    [raise('disk_full'), UNKNOWN],
    ['select * from nowhere', UNKNOWN],
  ])('judges %s, also through TypeORM and a cause', async (sql, expected) => {
    expect(await treatmentOf(await thrownBy(() => db.query(sql)))).toEqual(expected);
    const cause = await thrownBy(() => orm.query(sql));
    expect(cause.name).toBe('QueryFailedError');
    expect(await treatmentOf(cause)).toEqual(expected);
    expect(await treatmentOf(new Error('not saved', { cause }))).toEqual(expected);
  });

  it("takes TypeORM's missing entity to mean that the record is gone", async () => {
    const error = await thrownBy(() => orm.getRepository('orders').findOneByOrFail({ id: 7 }));
    expect([await treatmentOf(error), await removesStaleEntry(error)]).toEqual([
      DATABASE_IS_UP,
      true,
    ]);
  });

  it('goes by the status of an exception that wraps the rejection', async () => {
    const error = new ConflictException('taken', { cause: await duplicate() });
    expect(await treatmentOf(error)).toEqual(ANSWER);
  });

  it('closes a half-open circuit with a rejection, and keeps a cached result', async () => {
    const { pipeline, clock } = setUp({
      circuitBreaker: { consecutiveFailures: 1, breakDuration: 10 },
    });
    const error = await duplicate();
    await pipeline.executeOutcome(thrower(new Error('down')));
    await clock.advance(10);
    await pipeline.executeOutcome(thrower(error));
    expect([pipeline.circuitState, await removesStaleEntry(error)]).toEqual(['closed', false]);
  });
});

describe('node-postgres', () => {
  it.each([
    ['a connection that is closed', pg.Client, (socket) => socket.end()],
    ["a client's connection timeout", pg.Client, () => {}],
    ["a pool's connection timeout", pg.Pool, () => {}],
  ])('finds %s transient', async (_, Type, serve) => {
    const server = net.createServer((socket) => serve(socket.on('error', () => {}).resume()));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const { port } = server.address() as net.AddressInfo;
    const client = new Type({ host: '127.0.0.1', port, connectionTimeoutMillis: 200 });
    const error = await thrownBy(() => client.connect()).finally(() => server.close());
    expect(await treatmentOf(error)).toEqual(TRANSIENT);
  });
});

describe('MySQL', () => {
  /** What mysql2 makes of a server that sends these bytes and hangs up. */
  async function errorFrom(bytes) {
    const server = net.createServer((socket) =>
      socket
        .on('error', () => {})
        .resume()
        .end(bytes),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const { port } = server.address() as net.AddressInfo;
    return thrownBy(() => mysql.createConnection({ host: '127.0.0.1', port })).finally(() =>
      server.close(),
    );
  }

  function errorPacket(errno, sqlState) {
    const body = Buffer.from([0xff, errno & 0xff, errno >> 8, ...Buffer.from(`#${sqlState}no`)]);
    return Buffer.from([body.length, 0, 0, 0, ...body]);
  }

  it.each([
    ['ER_DUP_ENTRY', 1062, '23000', DATABASE_IS_UP],
    ['ER_DATA_TOO_LONG', 1406, '22001', DATABASE_IS_UP],
    ['ER_INVALID_JSON_TEXT', 3140, '22032', DATABASE_IS_UP],
    ['ER_NO_DEFAULT_FOR_FIELD', 1364, 'HY000', DATABASE_IS_UP],
    ['ER_CHECK_CONSTRAINT_VIOLATED', 3819, 'HY000', DATABASE_IS_UP],
    ['ER_LOCK_DEADLOCK', 1213, '40001', TRANSIENT],
    ['ER_LOCK_WAIT_TIMEOUT', 1205, 'HY000', TRANSIENT],
    ['ER_ACCESS_DENIED_ERROR', 1045, '28000', UNKNOWN],
  ])('judges %s', async (code, errno, sqlState, expected) => {
    const error = await errorFrom(errorPacket(errno, sqlState));
    expect([error.code, await treatmentOf(error)]).toEqual([code, expected]);
  });

  it('finds a lost connection transient', async () => {
    expect(await treatmentOf(await errorFrom(''))).toEqual(TRANSIENT);
  });
});

describe('MongoDB', () => {
  it.each([
    ['DuplicateKey', 11000, DATABASE_IS_UP],
    ['DocumentValidationFailure', 121, DATABASE_IS_UP],
    ['BadValue', 2, DATABASE_IS_UP],
    ['WriteConflict', 112, TRANSIENT],
    ['MaxTimeMSExpired', 50, TRANSIENT],
    // In gRPC, these numbers would be client errors.
    ['HostUnreachable', 6, UNKNOWN],
    ['HostNotFound', 7, UNKNOWN],
  ])('judges %s', async (codeName, code, expected) => {
    const error = new mongodb.MongoServerError({ errmsg: 'no', code, codeName });
    expect(await treatmentOf(error)).toEqual(expected);
  });

  it('judges a duplicate in a bulk write, and an error that is labelled as transient', async () => {
    const bulk = new mongodb.MongoBulkWriteError({ message: 'no', code: 11000 }, {});
    const errorLabels = ['TransientTransactionError'];
    expect(await treatmentOf(bulk)).toEqual(DATABASE_IS_UP);
    expect(await treatmentOf(new mongodb.MongoServerError({ code: 251, errorLabels }))).toEqual(
      TRANSIENT,
    );
  });

  it('finds a server that is down transient', async () => {
    const { host } = new URL(await closedOrigin());
    const client = new mongodb.MongoClient(`mongodb://${host}`, { serverSelectionTimeoutMS: 20 });
    const error = await thrownBy(() => client.connect()).finally(() => client.close());
    expect([error.name, await treatmentOf(error)]).toEqual([
      'MongoServerSelectionError',
      TRANSIENT,
    ]);
  });
});

describe('Prisma', () => {
  const known = (code, meta?) =>
    new prisma.PrismaClientKnownRequestError('no', { code, meta, clientVersion: '7' });
  const fromAdapter = (originalCode) => ({ driverAdapterError: { cause: { originalCode } } });

  it.each([
    ['P2002', undefined, DATABASE_IS_UP],
    ['P2003', undefined, DATABASE_IS_UP],
    ['P2000', undefined, DATABASE_IS_UP],
    ['P2010', { code: '23505' }, DATABASE_IS_UP],
    ['P2010', fromAdapter('1062'), DATABASE_IS_UP],
    ['P2010', fromAdapter('40P01'), TRANSIENT],
    ['P2010', { code: '42601' }, UNKNOWN],
    ['P2024', undefined, TRANSIENT],
    ['P2034', undefined, TRANSIENT],
  ])('judges %s with %j', async (code, meta, expected) => {
    expect(await treatmentOf(known(code, meta))).toEqual(expected);
  });

  it('finds a database that it cannot reach transient', async () => {
    const error = new prisma.PrismaClientInitializationError('no', '7', 'P1001');
    expect(await treatmentOf(error)).toEqual(TRANSIENT);
  });

  it('takes P2025 to mean that the record is gone', async () => {
    const error = known('P2025');
    expect([await treatmentOf(error), await removesStaleEntry(error)]).toEqual([
      DATABASE_IS_UP,
      true,
    ]);
  });
});
