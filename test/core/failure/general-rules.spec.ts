import { resilientFetch, standardHttp } from 'nestjs-resilience-pipelines/http';
import { errorWith, setUp } from '../../support/calls.js';
import { server } from '../../support/http.js';
import {
  ANSWER,
  DATABASE_IS_UP,
  IN_DOUBT,
  isListedBy,
  removesStaleEntry,
  TRANSIENT,
  treatmentOf,
  UNKNOWN,
  waitAfter,
} from '../../support/verdicts.js';

const reset = () => errorWith({ code: 'ECONNRESET' });
const conflict = () => errorWith({ code: '40001', severity: 'ERROR' });
const grpc = (code) => errorWith({ code, details: '' });

describe('an error of a client that has no row', () => {
  it.each([
    ...[
      'parent',
      'original',
      'originalError',
      'lastError',
      'networkError',
      'innerError',
      'err',
    ].map((key) => [{ [key]: reset() }, TRANSIENT]),
    [{ parent: { code: 'ECONNRESET' } }, UNKNOWN],
    [{ lastError: errorWith({ status: 404 }) }, ANSWER],
    [{ cause: errorWith({ status: 404 }) }, UNKNOWN],
    [{ code: 404 }, ANSWER],
    [{ code: 503 }, TRANSIENT],
    [{ code: 399 }, UNKNOWN],
    [{ code: 600 }, UNKNOWN],
    [{ code: 404, classId: 50 }, UNKNOWN],
    [{ code: 404, name: 'MongoServerError' }, UNKNOWN],
    [{ name: 'PoolTimeoutError' }, TRANSIENT],
    [{ name: 'ConnectTimedOutException' }, TRANSIENT],
    [{ name: 'TimeoutSettingError' }, UNKNOWN],
    [{ name: 'ZodError' }, DATABASE_IS_UP],
    [{ name: 'OrderValidationError' }, DATABASE_IS_UP],
    [{ name: 'OrderValidationError', cause: reset() }, TRANSIENT],
    [{ status: 409, headers: { 'x-should-retry': 'true' } }, TRANSIENT],
    [{ status: 409, headers: { 'stripe-should-retry': 'true' } }, TRANSIENT],
    [{ query: 'COMMIT', driverError: reset() }, IN_DOUBT],
    [{ sql: 'COMMIT;', parent: reset() }, IN_DOUBT],
    [{ query: 'COMMIT', driverError: conflict() }, TRANSIENT],
    [{ query: 'select commit', driverError: reset() }, TRANSIENT],
  ])('%j is judged by the general rules', async (fields, treatment) => {
    expect(await treatmentOf(errorWith(fields))).toEqual(treatment);
  });

  it.each([
    { errors: [{ extensions: { retryAfterSeconds: 2 } }] },
    { responseHeaders: { 'retry-after': '2' } },
    { headers: { 'x-ms-retry-after-ms': '2000' } },
  ])('%j asks for a wait', async (fields) => {
    expect(await waitAfter(errorWith({ statusCode: 429, ...fields }))).toBeGreaterThanOrEqual(2000);
  });
});

it("takes a ClientProxy's text for a lost broker as transient", async () => {
  expect(await treatmentOf('Error: Connection lost. Trying to reconnect...')).toEqual(TRANSIENT);
});

it.each([
  ['FORBIDDEN', true],
  ['BAD_USER_INPUT', false],
])("has GraphQL's %s remove a stale entry: %s", async (code, removes) => {
  expect(await removesStaleEntry(errorWith({ extensions: { code } }))).toBe(removes);
});

describe('x-should-retry: true', () => {
  it.each([
    [{ method: 'PUT' }, 2],
    [{ method: 'POST' }, 1],
    [{ method: 'POST', headers: { 'idempotency-key': 'a' } }, 2],
  ])('has %j sent %i times', async (init, times) => {
    const upstream = await server(
      ({ response }) => response.writeHead(400, { 'x-should-retry': 'true' }).end(),
      200,
    );
    await resilientFetch(standardHttp({ retry: { delay: 0 } }))(upstream.url, init);
    expect(upstream.count()).toBe(times);
  });
});

describe('a list', () => {
  it.each([
    ['5xx', errorWith({ status: 502 }), true],
    ['5XX', grpc(14), true],
    ['5xx', errorWith({ status: 404 }), false],
    ['4xx', new Error('', { cause: errorWith({ status: 404 }) }), true],
    ['4xx', new Error(), false],
    ['UNAVAILABLE', grpc(14), true],
    ['CANCELLED', grpc(1), true],
    ['ABORTED', grpc(6), false],
    ['UNAVAILABLE', errorWith({ name: 'MongoServerError', code: 14 }), false],
  ])('with %s, given %j, matches: %s', async (matcher, error, matches) => {
    expect(await isListedBy(matcher, error)).toBe(matches);
  });

  it('matches a response by the class of its status', async () => {
    const { pipeline } = setUp({ fallback: { value: 'replaced', shouldHandle: ['4xx'] } });
    const answer = (status) => pipeline.execute(() => new Response(null, { status }));
    expect([await answer(404), await answer(503)]).toEqual(['replaced', expect.any(Response)]);
  });
});
