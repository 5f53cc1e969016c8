import { createRequire } from 'node:module';
import { describeWithMariaDb, useMariaDb } from '../../../support/mariadb.js';
import { until } from '../../../support/until.js';
import {
  DATABASE_IS_UP,
  IN_DOUBT,
  judge,
  thrownBy,
  TRANSIENT,
  treatmentOf,
  UNKNOWN,
} from '../../../support/verdicts.js';

const require = createRequire(import.meta.url);
const mysql2 = require('mysql2/promise');
const mariadb = require('mariadb');

describeWithMariaDb('MariaDB', () => {
  const server = useMariaDb();

  beforeAll(() =>
    server.query(`
      create table shop.orders (id int primary key, cents int not null check (cents > 0), note varchar(3) charset latin1);
      insert into shop.orders values (1, 1, 'a');
      set global max_allowed_packet = 16384`),
  );

  describe.each([
    ['mysql2', mysql2],
    ['mariadb', mariadb],
  ])('through %s', (_, client) => {
    let db;
    beforeEach(async () => {
      db = await client.createConnection({ ...server.address });
      db.on('error', () => {});
    });
    afterEach(() => db.end().catch(() => {}));

    const signal = (errno) => `signal sqlstate 'HY000' set mysql_errno = ${errno}`;

    it.each([
      [`insert into orders values (1, 1, 'a')`, 1062, DATABASE_IS_UP],
      [`insert into orders values (2, -1, 'a')`, 4025, DATABASE_IS_UP],
      [`insert into orders values (2, 1, 'long')`, 1406, DATABASE_IS_UP],
      [`select * from orders where note = '😀'`, 1267, DATABASE_IS_UP],
      [`select 'a' regexp '('`, 1139, DATABASE_IS_UP],
      ['set statement max_statement_time = 0.01 for select sleep(5) from orders', 1969, TRANSIENT],
      ['kill query connection_id()', 1317, TRANSIENT],
      ['kill connection_id()', 1927, TRANSIENT],
      [signal(1836), 1836, TRANSIENT],
      [signal(1180), 1180, IN_DOUBT],
      ['select id from orders a, orders b', 1052, UNKNOWN],
      [`${signal(1290)}, message_text = 'running with --secure-file-priv'`, 1290, UNKNOWN],
      ['selec 1', 1064, UNKNOWN],
    ])('judges %s', async (sql, errno, expected) => {
      const error = await thrownBy(() => db.query(sql));
      expect([error.errno, await treatmentOf(error)]).toEqual([errno, expected]);
    });

    it('takes a statement that is too large for bad data', async () => {
      expect(await judge(() => db.query('select ?', ['x'.repeat(20_000)]))).toEqual(DATABASE_IS_UP);
    });

    it('finds a server that is read-only transient', async () => {
      await server.query('set global read_only = 1');
      const error = await thrownBy(() => db.query('delete from orders')).finally(() =>
        server.query('set global read_only = 0'),
      );
      expect([error.errno, await treatmentOf(error)]).toEqual([1290, TRANSIENT]);
    });

    it('finds a lost connection transient, and the next statement on it', async () => {
      const lost = judge(() => db.query('select sleep(20)'));
      const running = `select 1 from information_schema.processlist where id = ${db.threadId} and info is not null`;
      await until(async () => (await server.query(running)).length);
      await server.query(`kill ${db.threadId}`);
      expect([await lost, await judge(() => db.query('select 1'))]).toEqual([TRANSIENT, TRANSIENT]);
    });

    it('knows nothing of a server without the TLS that was asked for', async () => {
      const connect = () => client.createConnection({ ...server.address, ssl: {} });
      expect(await judge(connect)).toEqual(UNKNOWN);
    });
  });

  it.each([
    ['mysql2', mysql2, { waitForConnections: false }],
    ['mariadb', mariadb, { acquireTimeout: 200 }],
  ])('finds a full pool of %s transient', async (_, client, options) => {
    const pool = client.createPool({ ...server.address, connectionLimit: 1, ...options });
    const held = await until<any>(() => pool.getConnection());
    const treatment = await judge(() => pool.query('select 1'));
    await held.release();
    await pool.end();
    expect(treatment).toEqual(TRANSIENT);
  });

  it('knows nothing of a mariadb pool that times out because of a wrong password', async () => {
    const options = { password: 'wrong', acquireTimeout: 1000 };
    const pool = mariadb.createPool({ ...server.address, connectionLimit: 1, ...options });
    pool.on('error', () => {});
    const error = await thrownBy(() => pool.query('select 1')).finally(() => pool.end());
    expect([error.errno, await treatmentOf(error)]).toEqual([45028, UNKNOWN]);
  });
});
