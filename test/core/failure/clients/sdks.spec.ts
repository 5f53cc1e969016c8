import { createRequire } from 'node:module';
import { request as octokit } from '@octokit/request';
import { answer, closedOrigin, reset, server, silence } from '../../../support/http.js';
import {
  ANSWER,
  BACKOFF,
  isListedBy,
  removesStaleEntry,
  thrownBy,
  TRANSIENT,
  treatmentOf,
  waitAfter,
} from '../../../support/verdicts.js';

// Jest loads the CommonJS builds of these large packages several times faster.
const require = createRequire(import.meta.url);
const { DynamoDBClient, GetItemCommand } = require('@aws-sdk/client-dynamodb');
const { GetObjectCommand, S3Client } = require('@aws-sdk/client-s3');
const elasticsearch = require('@elastic/elasticsearch');
const { OpenAI } = require('openai');
const Stripe = require('stripe');

process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

const LONG = 20_000;

async function aws(Client, command, endpoint, requestTimeout = LONG) {
  const client = new Client({
    endpoint,
    region: 'local',
    credentials: { accessKeyId: 'id', secretAccessKey: 'secret' },
    defaultsMode: 'standard',
    forcePathStyle: true,
    maxAttempts: 1,
    requestHandler: { requestTimeout, throwOnRequestTimeout: true },
  });
  return client.send(command).finally(() => client.destroy());
}

const sdks = {
  S3: (url, timeout?) =>
    aws(S3Client, new GetObjectCommand({ Bucket: 'b', Key: 'k' }), url, timeout),
  DynamoDB: (url, timeout?) =>
    aws(DynamoDBClient, new GetItemCommand({ TableName: 't', Key: {} }), url, timeout),
  Stripe(url, timeout = LONG) {
    const { hostname: host, port } = new URL(url);
    const options = {
      host,
      port,
      protocol: 'http',
      maxNetworkRetries: 0,
      telemetry: false,
      timeout,
    };
    return new Stripe('sk_test_none', options).charges.retrieve('ch_1');
  },
  OpenAI: (baseURL, timeout = LONG) =>
    new OpenAI({ apiKey: 'none', baseURL, maxRetries: 0, timeout }).models.retrieve('m'),
  Octokit: (baseUrl, timeout = LONG) =>
    octokit('GET /repos/a/b', { baseUrl, request: { signal: AbortSignal.timeout(timeout) } }),
  Elasticsearch(node, requestTimeout = LONG) {
    const client = new elasticsearch.Client({ node, maxRetries: 0, requestTimeout });
    return client.get({ index: 'i', id: '1' }).finally(() => client.close());
  },
};

const json = (status, headers = {}, body: object = { error: { message: 'no' } }) =>
  answer(status, JSON.stringify(body), {
    'content-type': 'application/json',
    'x-elastic-product': 'Elasticsearch',
    ...headers,
  });
const xml = (status, code, headers = {}) =>
  answer(status, `<Error><Code>${code}</Code></Error>`, headers);

async function errorFrom(name, step, timeout?) {
  const { url } = await server(step);
  return thrownBy(() => sdks[name](url, timeout));
}

describe.each(Object.keys(sdks))('%s', (name) => {
  const reply = (status, headers?) =>
    name === 'S3' ? xml(status, 'Some', headers) : json(status, headers);

  it.each([
    [403, ANSWER],
    [404, ANSWER],
    [429, TRANSIENT],
    [503, TRANSIENT],
  ])('is judged by its status: %d', async (status, expected) => {
    const error = await errorFrom(name, reply(status));
    expect(await treatmentOf(error)).toEqual(expected);
    expect(await isListedBy(status, error)).toBe(true);
    expect(await removesStaleEntry(error)).toBe(expected === ANSWER);
  });

  it('has transient errors for a refused connection, a reset and its own timeout', async () => {
    const closed = await closedOrigin();
    expect(await treatmentOf(await thrownBy(() => sdks[name](closed)))).toEqual(TRANSIENT);
    expect(await treatmentOf(await errorFrom(name, reset))).toEqual(TRANSIENT);
    expect(await treatmentOf(await errorFrom(name, silence, 30))).toEqual(TRANSIENT);
  });

  it.each([
    [{ 'retry-after': '3' }, 3000],
    [{ 'retry-after': '3', 'retry-after-ms': '250' }, 250],
    [{ 'retry-after': '0' }, BACKOFF],
    [{ 'x-should-retry': 'false' }, undefined],
  ])('brings the wait in %j', async (headers, expected) => {
    expect(await waitAfter(await errorFrom(name, reply(429, headers)))).toBe(expected);
  });
});

describe('AWS', () => {
  const dynamo = (type) =>
    errorFrom('DynamoDB', json(400, {}, { __type: `com.amazonaws#${type}` }));

  it.each([
    ['ThrottlingException', TRANSIENT],
    ['ProvisionedThroughputExceededException', TRANSIENT],
    ['RequestLimitExceeded', TRANSIENT],
    ['TransactionConflictException', TRANSIENT],
    ['ReplicatedWriteConflictException', TRANSIENT],
    ['ConditionalCheckFailedException', ANSWER],
    ['ValidationException', ANSWER],
  ])(
    'tells a passing fault from a client error, though both are a 400: %s',
    async (type, expected) => {
      expect(await treatmentOf(await dynamo(type))).toEqual(expected);
    },
  );

  it('lists throttling under 429, and under the status that was sent', async () => {
    const error = await dynamo('ThrottlingException');
    expect([await isListedBy(429, error), await isListedBy(400, error)]).toEqual([true, true]);
  });

  it.each([
    [404, 'NoSuchKey', ANSWER],
    [304, 'NotModified', ANSWER],
    [400, 'RequestTimeout', TRANSIENT],
    [503, 'SlowDown', TRANSIENT],
  ])("judges S3's %d %s", async (status, code, expected) => {
    expect(await treatmentOf(await errorFrom('S3', xml(status, code)))).toEqual(expected);
  });

  it('retries once the SDK has corrected a skewed clock', async () => {
    const date = new Date(Date.now() + 3_600_000).toUTCString();
    const error = await errorFrom('S3', xml(403, 'RequestTimeTooSkewed', { date }));
    expect(await treatmentOf(error)).toEqual(TRANSIENT);
  });
});

describe('Stripe', () => {
  it('leaves a declined card to the caller, and retries a rate limit that comes as a 400', async () => {
    const coded = (status, code) => errorFrom('Stripe', json(status, {}, { error: { code } }));
    expect(await treatmentOf(await coded(402, 'card_declined'))).toEqual(ANSWER);
    expect(await treatmentOf(await coded(400, 'rate_limit'))).toEqual(TRANSIENT);
  });

  it('obeys Stripe-Should-Retry: false, and still counts the failure', async () => {
    const error = await errorFrom('Stripe', json(500, { 'stripe-should-retry': 'false' }));
    expect(await waitAfter(error)).toBeUndefined();
    expect(await treatmentOf(error)).toEqual(TRANSIENT);
  });

  it('matches the network code that it wraps', async () => {
    const closed = await closedOrigin();
    expect(await isListedBy('ECONNREFUSED', await thrownBy(() => sdks.Stripe(closed)))).toBe(true);
  });
});

describe('GitHub', () => {
  const date = 'Wed, 01 Jan 2020 00:00:00 GMT';
  const quota = (remaining) => ({
    date,
    'x-ratelimit-remaining': remaining,
    'x-ratelimit-reset': Date.parse(date) / 1000 + 40,
  });

  it.each([
    [quota(0), 40_000],
    [{ ...quota(9), 'retry-after': '5' }, 5000],
  ])('means a rate limit by a 403 with %j', async (headers, wait) => {
    const error = await errorFrom('Octokit', json(403, headers));
    expect([await waitAfter(error), await removesStaleEntry(error)]).toEqual([wait, false]);
  });

  it('means no by any other 403, and by a 404 that used up the quota', async () => {
    expect(await treatmentOf(await errorFrom('Octokit', json(403, quota(9))))).toEqual(ANSWER);
    expect(await treatmentOf(await errorFrom('Octokit', json(404, quota(0))))).toEqual(ANSWER);
  });

  it('neither fails nor empties the cache with a 304', async () => {
    const error = await errorFrom('Octokit', 304);
    expect([await treatmentOf(error), await removesStaleEntry(error)]).toEqual([ANSWER, false]);
  });
});
