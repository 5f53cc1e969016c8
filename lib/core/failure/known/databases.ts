import type { Family } from './family.js';

/** The standard's codes, which Postgres always sends and MySQL beside its own numbers. */
const SQL_STATES: Family['rows'] = [
  // Data exception, integrity constraint violation.
  ['bad-data', /^2[23]\w{3}$/],
  // Serialisation, deadlock, too many connections, lock not available.
  ['turned-down', '40001', '40P01', '53300', '55P03'],
  // Connection, statement timeout, shutdown.
  ['unanswered', /^08\w{3}$/, '57014', /^57P0[1-3]$/],
];

/** The errors whose SQLSTATE is too general to tell. */
const MYSQL_NUMBERS: Family['rows'] = [
  ['bad-data', 1048, 1062, 1451, 1452, 3819, 4025], // Null, duplicate, foreign keys, checks
  ['bad-data', 1264, 1265, 1292, 1364, 1366, 1406], // Out of range, truncated, missing, incorrect, too long
  ['turned-down', 1040, 1205, 1213, 3024], // Too many connections, lock wait, deadlock, query timeout
];

/** Prisma passes a number on as text. */
const MYSQL_NUMBERS_AS_TEXT = MYSQL_NUMBERS.map(
  ([meaning, ...numbers]) => [meaning, ...numbers.map(String)] as const,
);

export const DATABASES: readonly Family[] = [
  // Prisma. For a raw query, or an error that it has no code for, it passes on the database's own.
  {
    marks: [{ name: /^PrismaClient/ }],
    codeAt: ['code', 'errorCode', 'meta.driverAdapterError.cause.originalCode', 'meta.code'],
    rows: [
      ['bad-data', 'P2002', 'P2003', 'P2004', 'P2011', 'P2014'], // Constraints and relations
      ['bad-data', 'P2000', 'P2005', 'P2006', 'P2007', 'P2012', 'P2019', 'P2020', 'P2023'], // Values
      ['no-record', 'P2001', 'P2015', 'P2018', 'P2025'],
      ['turned-down', 'P2024', 'P2034', 'P2037'],
      ['unanswered', 'P1001', 'P1002', 'P1008', 'P1017'],
      ...SQL_STATES,
      ...MYSQL_NUMBERS_AS_TEXT,
    ],
  },
  // The MongoDB driver.
  {
    marks: [{ name: /^Mongo/ }],
    codeAt: ['errorLabels.*', 'name', 'code'],
    rows: [
      ['in-doubt', 'UnknownTransactionCommitResult'],
      ['turned-down', 'TransientTransactionError', 'RetryableWriteError'],
      ['unanswered', /Network|ServerSelection|Timeout|PoolCleared/],
      // BadValue, TypeMismatch, ImmutableField, DocumentValidationFailure, DuplicateKey
      ['bad-data', 2, 14, 66, 121, 11000],
      // MaxTimeMSExpired, WriteConflict, and those of a shutdown or a change of primary
      ['turned-down', 50, 112, 91, 189, 10107, 11600, 11602, 13435],
    ],
  },
  // TypeORM.
  {
    marks: [{ entityClass: true }],
    codeAt: ['name'],
    rows: [['no-record', 'EntityNotFoundError']],
  },
  // mysql2.
  {
    marks: [{ code: /^PROTOCOL_/ }],
    codeAt: ['code'],
    rows: [['unanswered', 'PROTOCOL_CONNECTION_LOST', 'PROTOCOL_SEQUENCE_TIMEOUT']],
  },
  {
    marks: [{ sqlState: true }],
    codeAt: ['errno', 'sqlState'],
    rows: [...MYSQL_NUMBERS, ...SQL_STATES],
  },
  // Postgres. Five digits could be anybody's code, but it always sends a severity with its own.
  { marks: [{ severity: true }], codeAt: ['code'], rows: SQL_STATES },
  // node-postgres gives a lost connection, and its own timeouts, nothing but a message.
  {
    marks: [{ message: true }],
    codeAt: ['message'],
    rows: [
      [
        'unanswered',
        'Connection terminated unexpectedly',
        'Connection terminated due to connection timeout',
        'Client has encountered a connection error and is not queryable',
        'timeout expired',
        'timeout exceeded when trying to connect',
        'Query read timeout',
      ],
    ],
  },
];
