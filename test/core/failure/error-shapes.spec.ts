// The errors here are made by hand, to show which of their fields decide. clients/ has real ones.
import { isFailure, isTransient } from 'nestjs-resilience-pipelines/core';
import {
  ANSWER,
  DATABASE_IS_UP,
  isListedBy,
  removesStaleEntry,
  TRANSIENT,
  treatmentOf,
  UNKNOWN,
} from '../../support/verdicts.js';
import { errorWith, thrower } from '../../support/calls.js';

const named = (name: string, fields = {}) => errorWith({ name, ...fields });
const ofClass = (name: string, fields = {}) =>
  Object.assign(new { [name]: class extends Error {} }[name](), fields);

/** Each row is a title, the treatment and the errors that must get it. */
function judged(...rows: [string, object, ...unknown[]][]) {
  it.each(rows.map(([title, treatment, ...errors]) => ({ title, treatment, errors })))(
    '$title',
    async ({ treatment, errors }) => {
      for (const error of errors) {
        expect([error, await treatmentOf(error)]).toEqual([error, treatment]);
      }
    },
  );
}

describe('of the network,', () => {
  const axiosAbort = (name, reason) =>
    named(name, { config: { signal: { reason: named(reason) } } });
  const aws = (text) => new Error(`AWS SDK error wrapper for ${text}`);
  const meta = { meta: {} };

  judged(
    [
      'an address that refuses, among others, is transient',
      TRANSIENT,
      new AggregateError([errorWith({ code: 'OTHER' }), errorWith({ code: 'ECONNREFUSED' })]),
    ],
    [
      "a client's timeout is transient",
      TRANSIENT,
      named('TimeoutError'),
      axiosAbort('CanceledError', 'TimeoutError'),
      named('FetchError', { type: 'body-timeout' }),
      ofClass('APIConnectionTimeoutError'),
    ],
    [
      'what only resembles a timeout is unknown',
      UNKNOWN,
      axiosAbort('CanceledError', 'AbortError'),
      axiosAbort('Error', 'TimeoutError'),
      named('FetchError', { type: 'invalid-json' }),
      errorWith({ type: 'body-timeout' }),
      ofClass('APIConnectionTimeoutError', { name: 'Other' }),
    ],
    [
      'a body that was cut short is transient',
      TRANSIENT,
      named('FetchError', { code: 'ERR_STREAM_PREMATURE_CLOSE' }),
      errorWith({ code: 'ERR_BAD_RESPONSE', response: { status: 200 } }),
    ],
    [
      'another early end, or a whole body that is bad, is unknown',
      UNKNOWN,
      errorWith({ code: 'ERR_STREAM_PREMATURE_CLOSE' }),
      errorWith({ code: 'ERR_BAD_RESPONSE' }),
      errorWith({ code: 'ERR_BAD_RESPONSE', response: { status: 200, data: '{' } }),
      errorWith({ response: { status: 200 } }),
    ],
    [
      'an unreachable Elasticsearch is transient',
      TRANSIENT,
      named('ConnectionError', { meta }),
      named('NoLivingConnectionsError', { meta }),
    ],
    [
      "another package's error of that name is unknown",
      UNKNOWN,
      named('ConnectionError'),
      named('ConfigurationError', { meta }),
    ],
    [
      'a lost connection of which only the text is left is transient',
      TRANSIENT,
      aws('Error: socket hang up'),
      aws('Error: connect ECONNREFUSED 127.0.0.1:1'),
      ofClass('APIConnectionError'),
      ofClass('APIConnectionError', { cause: new Error('lost') }),
    ],
    [
      'other text, or a bad certificate, is unknown',
      UNKNOWN,
      aws('TypeError: no region'),
      new Error('socket hang up'),
      ofClass('APIConnectionError', { cause: errorWith({ code: 'CERT_HAS_EXPIRED' }) }),
    ],
    [
      "a failure that Stripe's or TypeORM's error wraps is transient",
      TRANSIENT,
      errorWith({ type: 'StripeConnectionError', detail: errorWith({ code: 'ECONNRESET' }) }),
      errorWith({ driverError: errorWith({ code: 'ECONNRESET' }) }),
    ],
    [
      'a loop of redirects is unknown',
      UNKNOWN,
      errorWith({ code: 'ERR_TOO_MANY_REDIRECTS', response: { statusCode: 302 } }),
    ],
  );
});

describe('of a database,', () => {
  const postgres = (code) => errorWith({ code, severity: 'ERROR' });
  const mysql = (errno, sqlState = 'HY000') => errorWith({ errno, sqlState });
  const mongo = (fields) => named('MongoServerError', fields);
  const prisma = (fields) => named('PrismaClientKnownRequestError', fields);
  const raw = (code) => prisma({ code: 'P2010', meta: { code } });
  const adapted = (originalCode) =>
    prisma({ meta: { driverAdapterError: { cause: { originalCode } } } });
  const notFound = [
    prisma({ code: 'P2025' }),
    named('EntityNotFoundError', { entityClass: 'Order' }),
  ];

  judged(
    [
      'a deadlock, a shutdown or a lost connection is transient',
      TRANSIENT,
      ...['08006', '40001', '40P01', '53300', '55P03', '57014', '57P01', '57P03'].map(postgres),
      new Error('Connection terminated unexpectedly'),
      mysql(1205),
      mysql(9999, '40001'),
      errorWith({ code: 'PROTOCOL_CONNECTION_LOST' }),
      errorWith({ code: 'PROTOCOL_SEQUENCE_TIMEOUT' }),
      named('MongoNetworkError'),
      mongo({ code: 112 }),
      mongo({ errorLabels: ['TransientTransactionError'] }),
      mongo({ errorLabels: ['RetryableWriteError'] }),
      prisma({ code: 'P2034' }),
      prisma({ errorCode: 'P1001' }),
      raw('40P01'),
      raw('1213'),
      adapted('40001'),
    ],
    [
      'rejected data shows that it is up',
      DATABASE_IS_UP,
      postgres('22001'),
      postgres('23505'),
      mysql(1364),
      mysql(9999, '23000'),
      mongo({ code: 11000 }),
      prisma({ code: 'P2002' }),
      raw('23505'),
      raw('1062'),
      adapted('22003'),
    ],
    ['a missing record does too', DATABASE_IS_UP, ...notFound],
    [
      'any other error is unknown',
      UNKNOWN,
      ...['42601', '42P22', '42P08', '57P04', '2350', 23505, undefined].map(postgres),
      mysql(1064, '42000'),
      errorWith({ errno: 1213 }),
      named('EntityNotFoundError'),
      errorWith({ entityClass: 'Order' }),
      mongo({ code: 13, errorLabels: ['NoWritesPerformed'] }),
      mongo({ errorLabels: 'TransientTransactionError' }),
      errorWith({ code: 11000 }),
      errorWith({ code: 'P2002' }),
      prisma({ code: 'P2021' }),
      raw('42601'),
      raw(1213),
    ],
  );

  it('only a missing record removes the cached copy', async () => {
    const errors = [...notFound, postgres('23505')];
    expect(await Promise.all(errors.map((it) => removesStaleEntry(it)))).toEqual([
      true,
      true,
      false,
    ]);
  });
});

describe('of an SDK,', () => {
  const aws = (fields, metadata = {}) =>
    errorWith({ $metadata: { httpStatusCode: 400, ...metadata }, ...fields });
  const github = (status, headers, fields = {}) =>
    named('HttpError', { status, request: {}, response: { headers }, ...fields });
  const spent = { 'x-ratelimit-remaining': '0' };
  const throttled = [
    aws({ name: 'ThrottlingException' }),
    aws({ $retryable: { throttling: true } }),
    errorWith({ statusCode: 400, type: 'StripeRateLimitError' }),
    github(403, spent),
    github(403, { 'retry-after': '1' }),
  ];
  const passing = [aws({ $retryable: {} }), aws({}, { clockSkewCorrected: true })];

  judged(
    ['throttling or a passing fault under a 4xx is transient', TRANSIENT, ...throttled, ...passing],
    [
      'any other 4xx is an answer',
      ANSWER,
      aws({ name: 'ValidationException' }),
      errorWith({ status: 400, name: 'ThrottlingException' }),
      errorWith({ response: { statusCode: 404 } }),
      github(403, { 'x-ratelimit-remaining': '9' }),
      github(404, spent),
      github(403, spent, { name: 'Error' }),
      github(403, spent, { request: undefined }),
      github(403, { 'retry-after': '1' }, { name: 'Error' }),
    ],
  );

  it('throttling is listed as 429 and by the status that was sent', async () => {
    for (const error of throttled) expect(await isListedBy(429, error)).toBe(true);
    for (const error of passing) expect(await isListedBy(503, error)).toBe(true);
    expect(await isListedBy(400, throttled[0])).toBe(true);
    expect(await isListedBy(429, aws({ name: 'SlowDown' }, { httpStatusCode: 503 }))).toBe(false);
  });
});

describe('of gRPC,', () => {
  const exception = (payload) => errorWith({ getError: () => payload });
  const forms = (code) => [
    errorWith({ code, details: 'no' }),
    errorWith({ code, metadata: { getMap() {} } }),
    { code, message: 'no' },
    exception({ code, reason: 'no' }),
    exception({ status: code }),
    { error: { code, message: 'no' } },
  ];

  judged(
    ['UNAVAILABLE is transient in every form', TRANSIENT, ...forms(14)],
    ['NOT_FOUND is an answer in every form', ANSWER, ...forms(5), exception({ statusCode: 404 })],
    ['CANCELLED is unknown', UNKNOWN, ...forms(1)],
    [
      "a small number that may be anybody's is unknown",
      UNKNOWN,
      { code: 5 },
      { error: { code: 5, reason: 'no' } },
      exception(errorWith({ code: 5 })),
      exception('text'),
      errorWith({ error: { status: 404 } }),
    ],
  );
});

describe('of BullMQ,', () => {
  class UnrecoverableError extends Error {}
  class Declined extends UnrecoverableError {}
  class Stolen extends Declined {}

  judged(
    [
      'a signal to the worker is an answer',
      ANSWER,
      named('DelayedError'),
      new Error('bullmq:rateLimitExceeded'),
      new Declined(),
      new Stolen(),
    ],
    ["another package's RateLimitError is unknown", UNKNOWN, named('RateLimitError')],
  );
});

describe('a status', () => {
  it.each([
    [{ status: 99, statusCode: 404 }, false],
    [{ status: 100, statusCode: 404 }, true],
    [{ status: 1000, statusCode: 404 }, false],
    [{ status: 999, statusCode: 404 }, true],
    [{ status: '503', statusCode: 404 }, false],
    [{ status: 404, pid: 7 }, false],
    [{ status: 404, signal: {} }, false],
    [{ status: 299 }, true],
    [{ status: 300 }, false],
  ])('in an error with %j makes a failure: %p', (fields, expected) => {
    expect(isFailure({ ok: false, error: errorWith(fields) })).toBe(expected);
  });

  it.each([
    [{ status: 503, config: {}, headers: {} }, true],
    [{ statusCode: 503, headers: {}, trailers: {} }, true],
    [{ status: 503, config: {} }, false],
    [{ status: 503, headers: {} }, false],
    [{ status: '503', config: {}, headers: {} }, false],
    [{ statusCode: 503, trailers: {} }, false],
    [{ statusCode: '503', headers: {}, trailers: {} }, false],
    [
      {
        get status() {
          return thrower(new Error('unreadable'))();
        },
      },
      false,
    ],
  ])("in a result is a response's only beside a client's other fields (%#)", (result, expected) => {
    expect(isTransient({ ok: true, result })).toBe(expected);
  });

  it('of 400 in a response is no failure', () => {
    expect(isFailure({ ok: true, result: new Response(null, { status: 400 }) })).toBe(false);
  });

  it.each([{ status: 5 }, { statusCode: 5 }])(
    'that is no HTTP status, as in %j, may be listed',
    async (fields) => {
      const error = errorWith(fields);
      expect([
        await isListedBy(5, error),
        await isListedBy(6, error),
        await isListedBy('5', error),
      ]).toEqual([true, false, false]);
    },
  );
});
