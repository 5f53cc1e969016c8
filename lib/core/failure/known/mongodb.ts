import type { Family } from './family.js';

export const MONGODB: readonly Family[] = [
  // The primary has done the write, and too few others have confirmed it. No label changes that.
  {
    marks: [
      { name: 'MongoWriteConcernError' },
      { name: 'MongoBulkWriteError', 'result.result.writeConcernErrors.*': true },
      { name: 'MongoClientBulkWriteError', 'writeConcernErrors.*': true },
    ],
    codeAt: ['name'],
    rows: [['in-doubt', true]],
  },
  // The driver, whose errors Mongoose passes on.
  {
    marks: [{ name: /^Mongo/ }],
    codeAt: ['errorLabels.*', 'name', 'code'],
    rows: [
      // A commit has had no answer, or the wait for a write's replication has timed out.
      ['in-doubt', 'UnknownTransactionCommitResult', 64],
      // The labels of an aborted transaction, and of a command that a busy server did not start.
      ['turned-down', 'TransientTransactionError', 'RetryableError', 'SystemOverloadedError'],
      // The label of a write that met a lost connection or a failover, and the classes for those.
      ['unanswered', 'RetryableWriteError', /Network|ServerSelection|PoolCleared|StalePrimary/],
      // A bad value, a wrong type, a changed `_id`, a schema's rejection, a duplicate, a conversion.
      ['bad-data', 2, 14, 66, 121, 11000, 241],
      // A field's name or path, or an `_id`, that cannot be stored, and two updates of one path.
      ['bad-data', 28, 52, 53, 56, 57, 40],
      // A document that is too deep or too large, also after an update.
      ['bad-data', 15, 10334, 17419, 17420],
      // A malformed regular expression, its flags, or a malformed shape for a geospatial index.
      ['bad-data', 51091, 51108, 16755],
      // A skip or a limit that is out of range.
      ['bad-data', 51024, 15958, 5107200, 5107201],
      // Out of time: for the operation, for a lock, or within the server. Then a write conflict.
      ['turned-down', 50, 24, 262, 112],
      // A shutdown, or a change of primary.
      ['turned-down', 91, 189, 10058, 10107, 11600, 11602, 13435, 13436],
      // No member can serve the read yet, or a router's map of the shards is out of date.
      ['turned-down', 133, 134, 63, 150, 13388],
      // The network between the servers has failed.
      ['unanswered', 89, 9001],
    ],
  },
  // Mongoose. Each mark has a property that another package's error of that name would lack.
  {
    marks: [
      { name: 'DocumentNotFoundError', filter: true },
      { name: 'VersionError', modifiedPaths: true },
      { name: 'StrictModeError', isImmutableError: true },
      { name: 'ObjectExpectedError', path: true },
      { name: 'ObjectParameterError', message: /^Parameter ".*" to \w+\(\) must be an object/ },
      { name: 'MongooseBulkWriteError', validationErrors: true },
    ],
    codeAt: ['name'],
    rows: [
      // `orFail` or `save` has found no document.
      ['no-record', 'DocumentNotFoundError'],
      // An outdated copy, a field that is not in the schema, a scalar for an object, invalid items.
      ['bad-data', true],
    ],
  },
  // Mongoose has held an operation back, and no connection has come in time.
  {
    marks: [{ name: 'MongooseError' }],
    codeAt: ['message'],
    rows: [['turned-down', /buffering timed out after \d+ms$/]],
  },
  // BSON.
  {
    marks: [{ bsonError: true }],
    codeAt: ['message', 'name'],
    rows: [
      // No input makes a cycle, and damaged bytes have come from the server.
      ['unknown', /^(Cannot convert|Converting) circular/, /^(corrupt|bad) /i],
      // Text that is no ObjectId, UUID or number, or a key that cannot be stored.
      ['bad-data', 'BSONError'],
    ],
  },
];
