import type { Family } from './family.js';
import { MARIADB_CLIENT_NUMBERS, MYSQL_NUMBERS, SQL_STATES } from './sql.js';

/** What Prisma passes on from a database. It turns a number into text. */
const BEHIND_PRISMA: Family['rows'] = [
  ...[...MYSQL_NUMBERS, ...MARIADB_CLIENT_NUMBERS].map(
    ([meaning, ...numbers]) => [meaning, ...numbers.map(String)] as const,
  ),
  ...SQL_STATES,
  // The kinds into which a driver adapter sorts errors: broken constraints, then invalid values.
  ['bad-data', /^(Unique|Null|ForeignKey)ConstraintViolation$/, 'RestrictViolation'],
  ['bad-data', 'LengthMismatch', 'ValueOutOfRange', 'InvalidInputValue'],
  // A conflict, a full server, and one that cannot be reached.
  ['turned-down', 'TransactionWriteConflict', 'TooManyConnections', 'DatabaseNotReachable'],
  // A connection that was lost, or has gone silent.
  ['unanswered', 'ConnectionClosed', 'SocketTimeout'],
];

/** For the end of a transaction, where whatever has had no answer may have been committed. */
const AT_COMMIT: Family['rows'] = BEHIND_PRISMA.map(
  ([meaning, ...codes]) => [meaning === 'unanswered' ? 'in-doubt' : meaning, ...codes] as const,
);

/**
 * A failed optimistic lock is `bad-data`. The database is up, a caller can cause it by sending an
 * old version, and saving the same copy again fails again.
 */
export const ORMS: readonly Family[] = [
  // Since 7.11, Prisma wraps the error of a COMMIT too. Only that of a query names an invocation.
  {
    marks: [
      { name: /^PrismaClient/, 'meta.driverAdapterError': true, message: /^(?![^]*` invocation)/ },
    ],
    codeAt: ['originalCode', 'state', 'kind'].map((key) => `meta.driverAdapterError.cause.${key}`),
    rows: AT_COMMIT,
  },
  // Prisma. For a raw query, or an error that it has no code for, it passes on the database's own.
  {
    marks: [{ name: /^PrismaClient/ }],
    codeAt: [
      'code',
      'errorCode',
      'meta.driverAdapterError.cause.originalCode',
      'meta.driverAdapterError.cause.state',
      'meta.driverAdapterError.cause.kind',
      'meta.code',
    ],
    rows: [
      // Constraints and relations.
      ['bad-data', 'P2002', 'P2003', 'P2004', 'P2011', 'P2014', 'P2017'],
      // Values that are invalid or missing.
      ['bad-data', 'P2000', 'P2005', 'P2006', 'P2007', 'P2012', 'P2013', 'P2019', 'P2020', 'P2023'],
      // Too many parameters, and a number that does not fit into 64 bits.
      ['bad-data', 'P2029', 'P2033'],
      // The record, or one that is related to it, does not exist.
      ['no-record', 'P2001', 'P2015', 'P2018', 'P2025'],
      // A full pool, a conflict or deadlock, a full server.
      ['turned-down', 'P2024', 'P2034', 'P2037'],
      // A server that is unreachable, is silent, or has hung up.
      ['unanswered', 'P1001', 'P1002', 'P1008', 'P1017'],
      ...BEHIND_PRISMA,
    ],
  },
  // This code covers the misuse of a transaction too, so only the message tells a timeout.
  {
    marks: [{ name: /^PrismaClient/, code: 'P2028' }],
    codeAt: ['message'],
    rows: [
      ['turned-down', /Unable to start a transaction in the given time/, /an expired transaction/],
    ],
  },
  // Prisma 6's engine quotes a database's error in the message, where it has no code for it.
  {
    marks: [{ name: 'PrismaClientUnknownRequestError' }],
    codeAt: ['message'],
    rows: [
      // An invalid value, or a broken check.
      ['bad-data', /QueryError\(PostgresError \{ code: "2[23]\w{3}"/],
      ['bad-data', /\(MysqlError \{ code: (1265|1292|1366|3819|4025),/],
      // A deadlock, a lock that is taken, a changed row, a server that is read-only.
      ['turned-down', /QueryError\(PostgresError \{ code: "(40P01|55P03|25006)"/],
      ['turned-down', /\(MysqlError \{ code: (1020|1205|1290|1792|1836),/],
      // A statement's timeout, or a shutdown.
      ['unanswered', /QueryError\(PostgresError \{ code: "(57014|57P0[1-3])"/],
    ],
  },
  // Before 7.11, Prisma passes on its adapter's own error for a COMMIT.
  {
    marks: [{ name: 'DriverAdapterError', 'cause.kind': true }],
    codeAt: ['cause.originalCode', 'cause.state', 'cause.kind'],
    rows: AT_COMMIT,
  },
  // TypeORM's `findOneOrFail` has found nothing.
  {
    marks: [{ entityClass: true }],
    codeAt: ['name'],
    rows: [['no-record', 'EntityNotFoundError']],
  },
  // Sequelize's own errors. For the others, the driver's error inside decides.
  {
    marks: [{ name: /^Sequelize/ }, { 'errors.*.name': 'SequelizeBulkRecordError' }],
    codeAt: ['name', 'errors.*.name', 'message'],
    rows: [
      // `rejectOnEmpty` or `reload` has found nothing.
      ['no-record', 'SequelizeEmptyResultError', /^Instance could not be reloaded because/],
      // An outdated copy, and an invalid item of `bulkCreate`.
      ['bad-data', 'SequelizeOptimisticLockError', 'SequelizeBulkRecordError'],
    ],
  },
  // MikroORM's own errors. Those of a driver keep the driver's properties.
  {
    marks: [{ getEntity: true }],
    codeAt: ['message', 'name'],
    rows: [
      // Mistakes in the program that share a class with rejected input.
      [
        'unknown',
        /^Using global EntityManager/,
        /^An open transaction is required/,
        /^You cannot call em\.flush/,
        /^Cannot obtain optimistic lock on unversioned/,
      ],
      // `findOneOrFail` has found nothing.
      ['no-record', 'NotFoundError'],
      // An outdated copy, and a malformed cursor.
      ['bad-data', 'OptimisticLockError', 'CursorError'],
    ],
  },
];
