import { once } from 'node:events';
import { createRequire } from 'node:module';
import net from 'node:net';
import grpc from '@grpc/grpc-js';
import { connect } from '@nats-io/transport-node';
import { Logger } from '@nestjs/common';
import { ClientProxyFactory, Transport } from '@nestjs/microservices';
import { Kafka, logLevel, Partitioners } from 'kafkajs';
import { firstValueFrom } from 'rxjs';
import {
  describeWithKafka,
  describeWithMqtt,
  describeWithNats,
  useKafka,
  useMqtt,
  useNats,
} from '../../../support/brokers.js';
import { errorWith } from '../../../support/calls.js';
import { describeWithRedis, freePort, useRedis } from '../../../support/redis.js';
import {
  DATABASE_IS_UP,
  IN_DOUBT,
  thrownBy,
  TRANSIENT,
  treatmentOf,
  UNKNOWN,
} from '../../../support/verdicts.js';

const require = createRequire(import.meta.url);
const host = '127.0.0.1';

Logger.overrideLogger(false);

const cleanUps: (() => unknown)[] = [];
afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

const treatmentOfCall = async (work) => treatmentOf(await thrownBy(work));

async function listen(onConnection: (socket: net.Socket) => void) {
  const sockets: net.Socket[] = [];
  const server = net.createServer((socket) => {
    sockets.push(socket.on('error', () => {}));
    onConnection(socket);
  });
  await once(server.listen(0, host), 'listening');
  cleanUps.push(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  const { port } = server.address() as net.AddressInfo;
  return { port, address: `${host}:${port}`, server, sockets };
}

/** Relays to a broker, and goes away for good once a client sends the word `last`. */
async function failingRelay(address: string) {
  const relay = await listen((socket) => {
    const upstream = net.connect(Number(address.split(':')[1]), host).on('error', () => {});
    upstream.pipe(socket.on('close', () => upstream.destroy()));
    socket.on('data', (data) => {
      if (!data.includes('"last"')) return void upstream.write(data);
      relay.server.close();
      for (const each of relay.sockets) each.destroy();
    });
  });
  return relay;
}

function proxy(transport, options) {
  const client = ClientProxyFactory.create({ transport, options });
  cleanUps.push(() => client.close());
  return (pattern, data) => treatmentOfCall(() => firstValueFrom(client.send(pattern, data)));
}

describeWithNats('NATS', () => {
  const broker = useNats();

  async function connected(servers = broker.address) {
    const connection = await connect({ servers, reconnect: false });
    cleanUps.push(() => connection.close());
    connection.subscribe('silent');
    return connection;
  }

  it.each([
    ['no responders', (nats) => nats.request('nobody'), TRANSIENT],
    ['a timeout', (nats) => nats.request('silent', '', { timeout: 20 }), TRANSIENT],
    ['a closed connection', (nats) => nats.close().then(() => nats.request('a')), TRANSIENT],
    ['an empty subject', (nats) => nats.request(''), DATABASE_IS_UP],
    ['too large a message', (nats) => nats.request('a', Buffer.alloc(2 ** 21)), DATABASE_IS_UP],
  ])('judges %s', async (_, work, expected) => {
    const connection = await connected();
    expect(await treatmentOfCall(() => work(connection))).toEqual(expected);
  });

  it('finds a refused and a lost connection transient', async () => {
    const closed = `${host}:${await freePort()}`;
    expect(await treatmentOfCall(() => connected(closed))).toEqual(TRANSIENT);
    const connection = await connected((await failingRelay(broker.address)).address);
    const request = () => connection.request('silent', '"last"', { timeout: 20_000 });
    expect(await treatmentOfCall(request)).toEqual(TRANSIENT);
  });

  it("finds a ClientProxy's missing subscriber and lost connection transient", async () => {
    const { address } = await failingRelay(broker.address);
    const send = proxy(Transport.NATS, { servers: [address], reconnect: false });
    expect(await send('nobody', 1)).toEqual(TRANSIENT);
    expect(await send('nobody', 'last')).toEqual(TRANSIENT);
  });
});

it.each([
  ['503', TRANSIENT],
  ['TIMEOUT', TRANSIENT],
  ['CONNECTION_CLOSED', TRANSIENT],
  ['MAX_PAYLOAD_EXCEEDED', DATABASE_IS_UP],
  ['AUTHORIZATION_VIOLATION', UNKNOWN],
])('judges the code %s only in the shape that nats.js 2 gives it', async (code, expected) => {
  expect(await treatmentOf(errorWith({ name: 'NatsError', code }))).toEqual(expected);
  expect(await treatmentOf(errorWith({ code }))).toEqual(UNKNOWN);
});

describe('kafkajs', () => {
  const errors = require('kafkajs/src/errors');
  const { createErrorFromCode, errorCodes } = require('kafkajs/src/protocol/error');
  const afterRetries = (error) =>
    thrownBy(() => require('kafkajs/src/retry')({ retries: 0 })(() => Promise.reject(error)));

  function producerFor(address, options = {}) {
    const retry = { retries: 0 };
    const kafka = new Kafka({ brokers: [address], logLevel: logLevel.NOTHING, retry, ...options });
    const producer = kafka.producer({ createPartitioner: Partitioners.DefaultPartitioner, retry });
    cleanUps.push(() => producer.disconnect());
    return producer;
  }

  it.each([
    ['hangs up', (socket) => socket.once('data', () => socket.end()), {}],
    ['is silent', () => {}, { requestTimeout: 30 }],
    ['never completes the handshake', () => {}, { ssl: true, connectionTimeout: 30 }],
  ])('finds a broker that %s transient', async (_, onConnection, options) => {
    const producer = producerFor((await listen(onConnection)).address, options);
    expect(await treatmentOfCall(() => producer.connect())).toEqual(TRANSIENT);
  });

  it('does not find TLS to a plain port transient', async () => {
    const { address } = await listen((socket) => socket.write('This is not TLS.'));
    const producer = producerFor(address, { ssl: true });
    expect(await treatmentOfCall(() => producer.connect())).toEqual(UNKNOWN);
  });

  it.each([
    ['LEADER_NOT_AVAILABLE', TRANSIENT],
    ['NOT_LEADER_FOR_PARTITION', TRANSIENT],
    ['FENCED_LEADER_EPOCH', TRANSIENT],
    ['NOT_ENOUGH_REPLICAS', TRANSIENT],
    ['REQUEST_TIMED_OUT', TRANSIENT],
    ['REBALANCE_IN_PROGRESS', TRANSIENT],
    ['CONCURRENT_TRANSACTIONS', TRANSIENT],
    ['MESSAGE_TOO_LARGE', DATABASE_IS_UP],
    ['INVALID_RECORD', DATABASE_IS_UP],
    ['INVALID_TOPIC_EXCEPTION', DATABASE_IS_UP],
    ['UNKNOWN_TOPIC_OR_PARTITION', UNKNOWN],
    ['TOPIC_AUTHORIZATION_FAILED', UNKNOWN],
  ])('judges %s, bare and as its retrier wraps it', async (type, expected) => {
    const error = createErrorFromCode(errorCodes.find((entry) => entry.type === type).code);
    expect(await treatmentOf(error)).toEqual(expected);
    expect(await treatmentOf(await afterRetries(error))).toEqual(expected);
  });

  it.each([
    ['Produce(key: 0, version: 7)', TRANSIENT],
    ['EndTxn(key: 26, version: 1)', IN_DOUBT],
  ])('judges a timeout of %s', async (request, expected) => {
    const error = new errors.KafkaJSRequestTimeoutError(`Request ${request} timed out`);
    expect(await treatmentOf(await afterRetries(error))).toEqual(expected);
  });

  describeWithKafka('with a cluster', () => {
    const broker = useKafka();

    it('tells a message without a value from a producer that was never connected', async () => {
      const producer = producerFor(broker.address);
      const send = (message) => () => producer.send({ topic: 'a', messages: [message] });
      expect(await treatmentOfCall(send({ value: 'a' }))).toEqual(UNKNOWN);
      await producer.connect();
      expect(await treatmentOfCall(send({}))).toEqual(DATABASE_IS_UP);
    });
  });
});

describe('a ClientProxy', () => {
  it('finds a refused and a lost connection transient on TCP', async () => {
    expect(await proxy(Transport.TCP, { host, port: await freePort() })('a', 1)).toEqual(TRANSIENT);
    const { port } = await listen((socket) => socket.once('data', () => socket.end()));
    expect(await proxy(Transport.TCP, { host, port })('a', 1)).toEqual(TRANSIENT);
  });

  it('opens no circuit for missing data', async () => {
    const send = proxy(Transport.TCP, { host, port: await freePort() });
    expect(await send('a', undefined)).toEqual(DATABASE_IS_UP);
  });

  describeWithRedis('on Redis', () => {
    const redis = useRedis();

    it('finds a lost connection transient, and the next call too', async () => {
      const { port } = await failingRelay(`${host}:${redis.port}`);
      const send = proxy(Transport.REDIS, { host, port });
      expect([await send('a', 'last'), await send('a', 1)]).toEqual([TRANSIENT, TRANSIENT]);
    });
  });

  describeWithMqtt('on MQTT', () => {
    const broker = useMqtt();

    it('opens no circuit for a bad topic, and finds a lost connection transient', async () => {
      const { address } = await failingRelay(broker.address);
      const send = proxy(Transport.MQTT, { url: `mqtt://${address}`, reconnectPeriod: 0 });
      expect(await send('a/#', 1)).toEqual(DATABASE_IS_UP);
      expect(await send('a', 'last')).toEqual(TRANSIENT);
    });
  });
});

describe("gRPC's own errors", () => {
  const encode = (value) => Buffer.from(JSON.stringify(value));
  const decode = (bytes) => JSON.parse(String(bytes));

  it.each([
    ['a request that the client finds too large', 200, { 'grpc.max_send_message_length': 100 }],
    ['a request that the server finds too large', 2000, {}],
    ['a request that is too large unpacked', 2000, { 'grpc.default_compression_algorithm': 2 }],
    ['a response that is too large', 200, { 'grpc.max_receive_message_length': 100 }],
    ['a request that cannot be serialised', 1n, {}],
  ])('open no circuit for %s', async (_, size, options) => {
    const server = new grpc.Server({ 'grpc.max_receive_message_length': 1000 });
    const echo = ({ request }, reply) => reply(null, request);
    server.register('/t.T/Echo', echo, encode, decode, 'unary');
    const port = await new Promise((resolve, reject) =>
      server.bindAsync(`${host}:0`, grpc.ServerCredentials.createInsecure(), (error, bound) =>
        error ? reject(error) : resolve(bound),
      ),
    );
    const client = new grpc.Client(`${host}:${port}`, grpc.credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
      ...options,
    });
    cleanUps.push(
      () => server.forceShutdown(),
      () => client.close(),
    );
    const request = typeof size === 'number' ? 'a'.repeat(size) : size;
    const error = await new Promise((done) =>
      client.makeUnaryRequest('/t.T/Echo', encode, decode, request, done),
    );
    expect(await treatmentOf(error)).toEqual(DATABASE_IS_UP);
  });
});
