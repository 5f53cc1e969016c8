import { read, readPath, readText, safely } from './read.js';

/**
 * - `bad-data`: the database rejected the data, for a constraint or an invalid value.
 * - `no-record`: an ORM was told to find a record or throw.
 * - `transient`: a deadlock, a serialisation failure, a lost connection or a timeout.
 */
export type DatabaseVerdict = 'bad-data' | 'no-record' | 'transient';

type Codes = ReadonlyMap<unknown, DatabaseVerdict>;

function codes(lists: Partial<Record<DatabaseVerdict, (string | number)[]>>): Codes {
  const entries = Object.entries(lists) as [DatabaseVerdict, unknown[]][];
  return new Map(entries.flatMap(([verdict, list]) => list.map((code) => [code, verdict])));
}

/** The errors whose SQLSTATE is too general to tell, and those that Prisma passes on by number. */
const MYSQL = codes({
  'bad-data': [
    ...[1048, 1062, 1451, 1452, 3819, 4025], // Null, duplicate, foreign keys, checks
    ...[1264, 1265, 1292, 1364, 1366, 1406], // Out of range, truncated, missing, incorrect, too long
  ],
  transient: [1040, 1205, 1213, 3024], // Too many connections, lock wait, deadlock, query timeout
});

const MONGODB = codes({
  // BadValue, TypeMismatch, ImmutableField, DocumentValidationFailure, DuplicateKey
  'bad-data': [2, 14, 66, 121, 11000],
  // MaxTimeMSExpired, WriteConflict, and those of a shutdown or a change of primary
  transient: [50, 112, 91, 189, 10107, 11600, 11602, 13435],
});

const PRISMA = codes({
  'bad-data': [
    ...['P2002', 'P2003', 'P2004', 'P2011', 'P2014'], // Constraints and relations
    ...['P2000', 'P2005', 'P2006', 'P2007', 'P2012', 'P2019', 'P2020', 'P2023'], // Values
  ],
  'no-record': ['P2001', 'P2015', 'P2018', 'P2025'],
  transient: ['P1001', 'P1002', 'P1008', 'P1017', 'P2024', 'P2034', 'P2037'],
});

/** node-postgres gives a lost connection, and its own timeouts, nothing but a message. */
const PG_TRANSIENT = new Set([
  'Connection terminated unexpectedly',
  'Connection terminated due to connection timeout',
  'Client has encountered a connection error and is not queryable',
  'timeout expired',
  'timeout exceeded when trying to connect',
  'Query read timeout',
]);

/** What a database's error says, if this is one that we know. Its causes are not looked at. */
export function databaseVerdictOf(error: unknown): DatabaseVerdict | undefined {
  const name = readText(error, 'name');
  const code = read(error, 'code');
  if (name.startsWith('PrismaClient')) return ofPrisma(error);
  if (name.startsWith('Mongo')) return ofMongoDb(error, name);
  if (name === 'EntityNotFoundError' && read(error, 'entityClass')) return 'no-record';
  if (code === 'PROTOCOL_CONNECTION_LOST' || code === 'PROTOCOL_SEQUENCE_TIMEOUT')
    return 'transient';
  if (PG_TRANSIENT.has(readText(error, 'message'))) return 'transient';

  const sqlState = read(error, 'sqlState');
  if (typeof sqlState === 'string') return MYSQL.get(read(error, 'errno')) ?? ofSqlState(sqlState);
  // Five digits could be anybody's code. Postgres always sends a severity with its own.
  return readText(error, 'severity') ? ofSqlState(code) : undefined;
}

function ofSqlState(state: unknown): DatabaseVerdict | undefined {
  if (typeof state !== 'string' || state.length !== 5) return undefined;
  // Class 22 is "data exception", and 23 is "integrity constraint violation".
  if (/^2[23]/.test(state)) return 'bad-data';
  // Connection, serialisation, deadlock, too many connections, lock, statement timeout, shutdown.
  return /^(08|40001|40P01|53300|55P03|57014|57P0[1-3])/.test(state) ? 'transient' : undefined;
}

function ofMongoDb(error: unknown, name: string): DatabaseVerdict | undefined {
  if (/Network|ServerSelection|Timeout|PoolCleared/.test(name)) return 'transient';
  const labels = read(error, 'errorLabels');
  const isLabelled = (): boolean =>
    Array.isArray(labels) &&
    (labels.includes('TransientTransactionError') || labels.includes('RetryableWriteError'));
  return safely(isLabelled) ? 'transient' : MONGODB.get(read(error, 'code'));
}

function ofPrisma(error: unknown): DatabaseVerdict | undefined {
  const known = PRISMA.get(read(error, 'code') ?? read(error, 'errorCode'));
  if (known) return known;
  // For a raw query, or an error that Prisma has no code for, it passes on the database's own.
  const meta = read(error, 'meta');
  const original =
    readPath(meta, 'driverAdapterError', 'cause', 'originalCode') ?? read(meta, 'code');
  if (typeof original !== 'string') return undefined;
  return original.length === 5 ? ofSqlState(original) : MYSQL.get(Number(original));
}
