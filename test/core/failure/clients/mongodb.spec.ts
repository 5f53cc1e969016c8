import { createRequire } from 'node:module';
import { describeWithMongoDb, useMongoDb } from '../../../support/mongodb.js';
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
const { BSON, Decimal128, MongoClient, ObjectId, UUID } = require('mongodb');
const mongoose = require('mongoose');

describeWithMongoDb('MongoDB', () => {
  const server = useMongoDb();

  describe('through its driver', () => {
    let client, orders;

    beforeAll(async () => {
      client = new MongoClient(server.url, {
        retryReads: false,
        retryWrites: false,
        heartbeatFrequencyMS: 500,
      });
      const validator = { cents: { $not: { $lt: 0 } } };
      orders = await client.db().createCollection('orders', { validator });
      await orders.createIndex({ place: '2dsphere' });
      await orders.insertOne({ _id: 1, cents: 1, note: 'a' });
    });
    afterAll(() => client?.close());

    const update = (change, options?) => orders.updateOne({ _id: 1 }, change, options);

    it.each<[string, () => unknown]>([
      ['a duplicate', () => orders.insertOne({ _id: 1 })],
      ['a duplicate among many', () => orders.insertMany([{ _id: 1 }])],
      ["a schema's rejection", () => orders.insertOne({ cents: -1 })],
      ['an array as an id', () => orders.insertOne({ _id: [] })],
      [
        'a malformed shape',
        () => orders.insertOne({ place: { type: 'Point', coordinates: [999, 0] } }),
      ],
      ['a path through a scalar', () => update({ $set: { 'cents.a': 1 } })],
      ['an empty name', () => update({ $set: { '': 1 } })],
      ['a name with a dollar', () => update({ $set: { $a: 1 } })],
      ['two updates of one path', () => update({ $set: { a: 1, 'a.b': 1 } })],
      ['a document that is too large', () => orders.insertOne({ note: 'x'.repeat(2 ** 24) })],
      ['a malformed pattern', () => orders.findOne({ note: { $regex: '(' } })],
      ['a negative skip', () => orders.find().skip(-1).toArray()],
      ['a negative skip in a pipeline', () => orders.aggregate([{ $skip: -1 }]).toArray()],
      ['a limit of nought in a pipeline', () => orders.aggregate([{ $limit: 0 }]).toArray()],
      [
        'a failed conversion',
        () => orders.aggregate([{ $set: { a: { $toInt: '$note' } } }]).toArray(),
      ],
    ])('takes %s for bad data', async (_, work) => {
      expect(await judge(work)).toEqual(DATABASE_IS_UP);
    });

    it('knows nothing of a stage that does not exist', async () => {
      expect(await judge(() => orders.aggregate([{ $nothing: 1 }]).toArray())).toEqual(UNKNOWN);
    });

    it.each([
      [{ errorCode: 24 }, TRANSIENT],
      [{ errorCode: 134 }, TRANSIENT],
      [{ errorCode: 262 }, TRANSIENT],
      [{ errorCode: 9001 }, TRANSIENT],
      [{ errorCode: 13436 }, TRANSIENT],
      [{ errorCode: 8, errorLabels: ['SystemOverloadedError'] }, TRANSIENT],
      [{ closeConnection: true }, TRANSIENT],
      [{ errorCode: 13 }, UNKNOWN],
    ])('judges a read that fails with %j', async (how, expected) => {
      expect(await server.failing('find', how, () => judge(() => orders.findOne()))).toEqual(
        expected,
      );
    });

    it.each<[string, () => unknown]>([
      ['a write', () => orders.insertOne({})],
      ['a bulk write', () => orders.insertMany([{}])],
      [
        "a client's bulk write",
        () => client.bulkWrite([{ namespace: 'shop.orders', name: 'insertOne', document: {} }]),
      ],
    ])('is in doubt about %s whose replication was interrupted', async (title, work) => {
      const how = { writeConcernError: { code: 11602, errmsg: 'interrupted' } };
      const command = title.includes('client') ? 'bulkWrite' : 'insert';
      const before = await orders.countDocuments();
      const treatment = await server.failing(command, how, () => judge(work));
      expect([treatment, await orders.countDocuments()]).toEqual([IN_DOUBT, before + 1]);
    });

    it('finds a conflict between transactions transient, and a lost commit in doubt', async () => {
      const [first, second] = [client.startSession(), client.startSession()];
      const add = (session) => {
        session.startTransaction();
        return update({ $inc: { cents: 1 } }, { session });
      };
      await add(first);
      const conflict = await judge(() => add(second));
      const commit = await server.failing('commitTransaction', { closeConnection: true }, () =>
        judge(() => first.commitTransaction()),
      );
      expect([conflict, commit]).toEqual([TRANSIENT, IN_DOUBT]);
    });
  });

  describe('through Mongoose', () => {
    let connection, Item;

    beforeAll(async () => {
      connection = await mongoose.createConnection(server.url).asPromise();
      const fields = { cents: { type: Number, min: 0 }, size: { width: Number } };
      Item = connection.model(
        'Item',
        new mongoose.Schema(fields, { strict: 'throw', optimisticConcurrency: true }),
      );
    });
    afterAll(() => connection?.close());

    async function saveOutdated() {
      const item = await Item.create({ cents: 1 });
      await (await Item.findById(item.id)).set({ cents: 2 }).save();
      await item.set({ cents: 3 }).save();
    }

    it.each<[string, () => unknown]>([
      ['CastError', () => Item.findById('x')],
      ['ValidationError', () => Item.create({ cents: -1 })],
      ['StrictModeError', () => Item.create({ other: 1 })],
      ['ObjectExpectedError', () => Item.create({ size: 1 })],
      ['ObjectParameterError', () => Item.find('x')],
      [
        'MongooseBulkWriteError',
        () => Item.insertMany([{ cents: -1 }], { ordered: false, throwOnValidationError: true }),
      ],
      ['VersionError', saveOutdated],
      ['DocumentNotFoundError', () => Item.findOne({ cents: 99 }).orFail()],
    ])('takes %s to show that the database is up', async (name, work) => {
      const error = await thrownBy(work);
      expect([error.name, await treatmentOf(error), await removesStaleEntry(error)]).toEqual([
        name,
        DATABASE_IS_UP,
        name === 'DocumentNotFoundError',
      ]);
    });

    it('knows nothing of a model that does not exist', async () => {
      expect(await judge(() => connection.model('Nothing'))).toEqual(UNKNOWN);
    });
  });
});

describe('Mongoose', () => {
  it('finds a wait for a connection that never comes transient', async () => {
    const options = { bufferTimeoutMS: 10, autoCreate: false, autoIndex: false };
    const Item = mongoose.createConnection().model('Item', new mongoose.Schema({}, options));
    expect(await judge(() => Item.findOne())).toEqual(TRANSIENT);
  });

  it.each(['DocumentNotFoundError', 'VersionError', 'StrictModeError', 'BSONError'])(
    "does not take another package's %s for its own",
    async (name) => {
      expect(await treatmentOf(Object.assign(new Error('no'), { name }))).toEqual(UNKNOWN);
    },
  );
});

describe('BSON', () => {
  const cycle: any = {};
  cycle.next = cycle;

  it.each<[string, () => unknown, object]>([
    ['a malformed ObjectId', () => new ObjectId('x'), DATABASE_IS_UP],
    ['a malformed UUID', () => new UUID('x'), DATABASE_IS_UP],
    ['a malformed decimal', () => new Decimal128('x'), DATABASE_IS_UP],
    ['a key with a null byte', () => BSON.serialize({ 'a\0': 1 }), DATABASE_IS_UP],
    ['a cycle', () => BSON.serialize(cycle), UNKNOWN],
  ])('judges %s', async (_, work, expected) => {
    expect(await judge(work)).toEqual(expected);
  });
});
