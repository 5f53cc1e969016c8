import grpc from '@grpc/grpc-js';
import { Controller, NotFoundException } from '@nestjs/common';
import {
  ClientProxyFactory,
  GrpcNotFoundException,
  GrpcUnavailableException,
  MessagePattern,
  RpcException,
  Transport,
} from '@nestjs/microservices';
import { Test } from '@nestjs/testing';
import { WsException } from '@nestjs/websockets';
import { firstValueFrom, NEVER, timeout } from 'rxjs';
import { closedOrigin } from '../../../support/http.js';
import {
  ANSWER,
  BACKOFF,
  isListedBy,
  removesStaleEntry,
  thrownBy,
  TRANSIENT,
  treatmentOf,
  UNKNOWN,
  waitAfter,
} from '../../../support/verdicts.js';

describe('gRPC', () => {
  const encode = (value) => Buffer.from(JSON.stringify(value));
  const decode = (bytes) => JSON.parse(String(bytes));
  const server = new grpc.Server();
  let client;

  const connect = (address) =>
    new grpc.Client(address, grpc.credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  const errorFrom = (request, through = client): Promise<any> =>
    new Promise((done) => through.makeUnaryRequest('/t.T/Fail', encode, decode, request, done));

  beforeAll(async () => {
    const fail = ({ request: { code, pushback } }, reply) => {
      const metadata = new grpc.Metadata();
      if (pushback) metadata.set('grpc-retry-pushback-ms', pushback);
      reply({ code, details: 'no', metadata });
    };
    server.register('/t.T/Fail', fail, encode, decode, 'unary');
    const port = await new Promise((resolve, reject) =>
      server.bindAsync('127.0.0.1:0', grpc.ServerCredentials.createInsecure(), (error, port) =>
        error ? reject(error) : resolve(port),
      ),
    );
    client = connect(`127.0.0.1:${port}`);
  });

  afterAll(() => {
    client.close();
    server.forceShutdown();
  });

  it.each([
    ['UNKNOWN', 500, TRANSIENT],
    ['INVALID_ARGUMENT', 400, ANSWER],
    ['DEADLINE_EXCEEDED', 504, TRANSIENT],
    ['NOT_FOUND', 404, ANSWER],
    ['ALREADY_EXISTS', 409, ANSWER],
    ['PERMISSION_DENIED', 403, ANSWER],
    ['RESOURCE_EXHAUSTED', 429, TRANSIENT],
    ['FAILED_PRECONDITION', 400, ANSWER],
    ['ABORTED', 409, ANSWER],
    ['OUT_OF_RANGE', 400, ANSWER],
    ['UNIMPLEMENTED', 501, TRANSIENT],
    ['INTERNAL', 500, TRANSIENT],
    ['UNAVAILABLE', 503, TRANSIENT],
    ['DATA_LOSS', 500, TRANSIENT],
    ['UNAUTHENTICATED', 401, ANSWER],
  ])('judges %s as a %d, and lists it under both numbers', async (name, status, expected) => {
    const error = await errorFrom({ code: grpc.status[name] });
    expect(await treatmentOf(error)).toEqual(expected);
    expect(await isListedBy(status, error)).toBe(true);
    expect(await isListedBy(grpc.status[name], error)).toBe(true);
    expect(await removesStaleEntry(error)).toBe([401, 403, 404].includes(status));
  });

  it('does not take CANCELLED for an answer', async () => {
    expect(await treatmentOf(await errorFrom({ code: grpc.status.CANCELLED }))).toEqual(UNKNOWN);
  });

  it('finds a server that is down transient', async () => {
    const down = connect(new URL(await closedOrigin()).host);
    const error = await errorFrom({}, down).finally(() => down.close());
    expect(await treatmentOf(error)).toEqual(TRANSIENT);
  });

  it.each([
    ['1500', 1500],
    ['0', BACKOFF],
    ['-1', undefined],
    ['never', undefined],
  ])('obeys a pushback of %s', async (pushback, expected) => {
    const error = await errorFrom({ code: grpc.status.UNAVAILABLE, pushback });
    expect(await waitAfter(error)).toBe(expected);
  });
});

const PAYLOADS: [unknown, object][] = [
  [{ statusCode: 404, message: 'no' }, ANSWER],
  [{ status: 403, message: 'no' }, ANSWER],
  [{ status: 'error', statusCode: 503, code: 'CIRCUIT_OPEN', message: 'no' }, TRANSIENT],
  [{ code: 5, message: 'no' }, ANSWER],
  [{ code: 14, message: 'no' }, TRANSIENT],
  [{ code: 1042, message: 'no' }, UNKNOWN],
  ['no', UNKNOWN],
];

describe.each([RpcException, WsException])('%p', (Exception) => {
  it.each(PAYLOADS)('is judged by its payload %j', async (payload, expected) => {
    expect(await treatmentOf(new Exception(payload as object))).toEqual(expected);
  });

  it('is judged by the error that it holds', async () => {
    expect(await treatmentOf(new Exception(new NotFoundException()))).toEqual(ANSWER);
    expect(await treatmentOf(new Exception(new DOMException('no', 'NotFoundError')))).toEqual(
      UNKNOWN,
    );
  });

  it("is listed under its payload's status and code", async () => {
    const error = new Exception({ statusCode: 409, code: 'TAKEN' });
    expect([await isListedBy(409, error), await isListedBy('TAKEN', error)]).toEqual([true, true]);
  });
});

it("judges Nest's gRPC exceptions by their code", async () => {
  expect(await treatmentOf(new GrpcNotFoundException())).toEqual(ANSWER);
  expect(await treatmentOf(new GrpcUnavailableException())).toEqual(TRANSIENT);
});

describe('what a ClientProxy rejects with', () => {
  @Controller()
  class Handlers {
    @MessagePattern('fail')
    fail(payload: object) {
      throw new RpcException(payload);
    }
  }
  let app, client;
  const errorFrom = (payload) => thrownBy(() => firstValueFrom(client.send('fail', payload)));

  beforeAll(async () => {
    const options = { host: '127.0.0.1', port: 0 };
    const module = await Test.createTestingModule({ controllers: [Handlers] }).compile();
    app = module.createNestMicroservice({ transport: Transport.TCP, options, logger: false });
    await app.listen();
    const { port } = app.unwrap().address();
    client = ClientProxyFactory.create({ transport: Transport.TCP, options: { ...options, port } });
  });

  afterAll(async () => {
    await client.close();
    await app.close();
  });

  it.each(PAYLOADS)('is judged as the exception with %j is', async (payload, expected) => {
    expect(await treatmentOf(await errorFrom(payload))).toEqual(expected);
  });

  it("brings the wait of another service's refusal", async () => {
    const refusal = {
      status: 'error',
      statusCode: 503,
      code: 'RATE_LIMITED',
      retryAfterSeconds: 4,
    };
    expect(await waitAfter(await errorFrom(refusal))).toBe(4000);
  });

  it("is transient after RxJS's timeout", async () => {
    const error = await thrownBy(() => firstValueFrom(NEVER.pipe(timeout(1))));
    expect(await treatmentOf(error)).toEqual(TRANSIENT);
  });
});
