import type { Family } from './family.js';

/** The standard's codes, which Postgres always sends and MySQL beside its own numbers. */
export const SQL_STATES: Family['rows'] = [
  // The server cannot tell what became of the transaction, or of the statement.
  ['in-doubt', '08007', '40003'],
  // A protocol violation, which is how Postgres reports a missing parameter.
  ['unknown', '08P01'],
  // An invalid value, a broken constraint, the same at COMMIT, a row that a view's check rejects.
  ['bad-data', /^2[23]\w{3}$/, '40002', '44000'],
  // Over one of the server's limits, as a value that is too large for its index is.
  ['bad-data', '54000'],
  // A function's `SELECT INTO STRICT` has found no row.
  ['no-record', 'P0002'],
  // Serialisation, deadlock, too many connections, lock not available.
  ['turned-down', '40001', '40P01', '53300', '55P03'],
  // A write has reached a server that is read-only, as the old primary is after a failover.
  ['turned-down', '25006'],
  // Connection, statement timeout, shutdown.
  ['unanswered', /^08\w{3}$/, '57014', /^57P0[1-3]$/],
  // The server has hung up on an idle transaction, an overlong one, or an idle session.
  ['unanswered', '25P03', '25P04', '57P05'],
];

/** The errors of MySQL and MariaDB whose SQLSTATE is too general to tell, or misleads. */
export const MYSQL_NUMBERS: Family['rows'] = [
  // The storage engine has failed in the middle of a COMMIT.
  ['in-doubt', 1180],
  // An ambiguous column has a constraint's state, and an unsupported login a lost connection's.
  ['unknown', 1052, 1251],
  // Null, duplicate, foreign keys, checks.
  ['bad-data', 1048, 1062, 1451, 1452, 3819, 4025],
  // Out of range, truncated, missing, incorrect, too long.
  ['bad-data', 1264, 1265, 1292, 1364, 1366, 1406],
  // A value that a function, a type, a view's check or every partition rejects.
  ['bad-data', 1411, 1525, 1369, 1526],
  // Text that the column's character set cannot hold, or be compared with.
  ['bad-data', 1267, 1270, 1271, 1300, 3854, 3988],
  // A statement with too many bytes or too many parameters.
  ['bad-data', 1153, 1390],
  // A malformed regular expression.
  ['bad-data', 1139, 3685, 3688, 3689, 3691, 3692, 3693, 3694, 3695, 3696, 3697, 3700],
  // Too many connections or transactions, for the server or the account.
  ['turned-down', 1040, 1203, 1226, 1637],
  // A lock wait, a deadlock, NOWAIT, a row that changed since the snapshot, a conflict in a group.
  ['turned-down', 1205, 1213, 3572, 1020, 3101],
  // The server is read-only or offline, as it is around a failover.
  ['turned-down', 1290, 1792, 1836, 1874, 3032],
  // The statement has run out of time, on MySQL and on MariaDB.
  ['turned-down', 3024, 1969],
  // The statement or the session was killed, or the session was idle for too long.
  ['unanswered', 1317, 1927, 3169, 4031],
];

/** The numbers that the mariadb client gives to its own errors. */
export const MARIADB_CLIENT_NUMBERS: Family['rows'] = [
  // The rest have a lost connection's state. These are a wrong set-up of TLS or of the login.
  ['unknown', 45023, 45025, 45044, 45047, 45056, 45057, 45059, 45062, 45063, 45064],
  // A wrong time zone or initial statement, too many columns, a connection or pool that we closed.
  ['unknown', 45033, 45036, 45030, 45065, 45001, 45035],
  // A statement that is larger than the server allows.
  ['bad-data', 45046],
  // A pool or a cluster has had no connection to give.
  ['turned-down', 45028, 45061],
  // A ping has timed out.
  ['unanswered', 45042],
];

export const SQL_DRIVERS: readonly Family[] = [
  // mysql2's own errors.
  {
    marks: [{ code: /^(PROTOCOL|POOL)_/ }],
    codeAt: ['code'],
    rows: [
      // A lost connection, and a query's timeout.
      ['unanswered', 'PROTOCOL_CONNECTION_LOST', 'PROTOCOL_SEQUENCE_TIMEOUT'],
      // A full pool, a full queue, and a cluster with no node online.
      ['turned-down', 'POOL_CONNLIMIT', 'POOL_ENQUEUELIMIT', 'POOL_NONEONLINE'],
    ],
  },
  // Any option of the server can forbid a statement. Only being read-only passes.
  {
    marks: [{ sqlState: true, errno: 1290 }],
    codeAt: ['sqlMessage'],
    rows: [
      ['turned-down', /read.only/],
      ['unknown', true],
    ],
  },
  // A mariadb pool also times out when it may not log in, or there is no such database.
  {
    marks: [{ sqlState: true, errno: 45028 }],
    codeAt: ['cause.errno'],
    rows: [['unknown', 1044, 1045, 1049, 1698]],
  },
  // MySQL and MariaDB, through either client.
  {
    marks: [{ sqlState: true }],
    codeAt: ['errno', 'sqlState'],
    rows: [...MYSQL_NUMBERS, ...MARIADB_CLIENT_NUMBERS, ...SQL_STATES],
  },
  // Postgres. Five digits could be anybody's code, but it always sends a severity with its own.
  { marks: [{ severity: true }], codeAt: ['code'], rows: SQL_STATES },
  // It reports malformed search terms as a syntax error.
  {
    marks: [{ severity: true, code: '42601' }],
    codeAt: ['file'],
    rows: [['bad-data', 'tsquery.c', 'tsvector_parser.c']],
  },
  // It reports a row that breaks a security policy as a lack of privilege.
  {
    marks: [{ severity: true, code: '42501' }],
    codeAt: ['routine'],
    rows: [['bad-data', 'ExecWithCheckOptions']],
  },
  // postgres.js repeats the code of its own errors in their message.
  {
    marks: [
      { message: /^write CONNECT/, address: true },
      { message: /^(MAX_PARAMETERS_EXCEEDED|CANCEL_UNANSWERED): / },
      { message: /^(QUEUE_TIMEOUT: Waited more than|QUERY_TIMEOUT: The query did not finish) / },
    ],
    codeAt: ['code'],
    rows: [
      // A list that is too long for one statement.
      ['bad-data', 'MAX_PARAMETERS_EXCEEDED'],
      // No connection has come free in time.
      ['turned-down', 'QUEUE_TIMEOUT'],
      // A lost connection, and no answer in time to a login, a query or its cancellation.
      ['unanswered', 'CONNECTION_CLOSED', 'CONNECT_TIMEOUT', 'QUERY_TIMEOUT', 'CANCEL_UNANSWERED'],
    ],
  },
  // These have nothing but a message, in front of which Knex puts the statement.
  {
    marks: [{ message: true }],
    codeAt: ['message'],
    rows: [
      // node-postgres has lost its connection, or run out of time.
      [
        'unanswered',
        /(^| - )Connection terminated unexpectedly$/,
        /(^| - )Client has encountered a connection error and is not queryable$/,
        /(^| - )Query read timeout$/,
        'Connection terminated due to connection timeout',
        'timeout expired',
        'timeout exceeded when trying to connect',
      ],
      // mysql2 had lost its connection before the statement was sent.
      ['turned-down', /(^| - )Can't add new command when connection is in closed state$/],
    ],
  },
];
