import { jest } from '@jest/globals';
import { BACKOFF, waitAfter } from '../../support/verdicts.js';
import { errorWith } from '../../support/calls.js';

const busy = (fields) => errorWith({ status: 503, ...fields });
const date = 'Wed, 01 Jan 2020 00:00:00 GMT';

describe('a requested wait is read', () => {
  afterEach(() => void jest.restoreAllMocks());

  it.each([
    ["axios's response", { response: { headers: { 'retry-after': '2' } } }],
    ["the AWS SDK's response", { $response: { headers: { 'Retry-After': ' 2 ' } } }],
    ['a header that is a number', { headers: { 'retry-after': 2 } }],
    ['the first of several', { headers: { 'retry-after': ['2', '9'] } }],
    ["gRPC's metadata", { metadata: new Map([['grpc-retry-pushback-ms', ['2000']]]) }],
    ["another replica's refusal", { retryAfterSeconds: 2 }],
    ["HTTP's oldest date form", { headers: { date, 'retry-after': 'Wed Jan  1 00:00:02 2020' } }],
  ])('from %s', async (_, fields) => {
    expect(await waitAfter(busy(fields))).toBe(2000);
  });

  it.each([
    { retryAfterSeconds: '2' },
    { retryAfter: 2000 },
    { headers: { 'retry-after': '2s' } },
    { headers: { 'retry-after': '-2' } },
    { headers: { 'retry-after': '2100-01-01' } },
    { headers: { 'retry-after-ms': '1e3' } },
    { headers: { 'retry-after': { toString: () => '2' } } },
  ])('not from %j', async (fields) => {
    expect(await waitAfter(busy(fields))).toBe(BACKOFF);
  });

  it('to a fraction of a second', async () => {
    expect(await waitAfter(busy({ headers: { 'retry-after': '1.25' } }))).toBe(1250);
  });

  it('by our own date where the response has none', async () => {
    jest.spyOn(Date, 'now').mockReturnValue(Date.parse(date) - 3000);
    expect(await waitAfter(busy({ headers: { 'retry-after': date } }))).toBe(3000);
  });

  it.each([
    ['once it is spent', 403, '0', 'HttpError', 7000],
    ['not while some is left', 429, '1', 'HttpError', BACKOFF],
    ['not for another failure', 502, '0', 'HttpError', BACKOFF],
    ["not from another service's headers", 429, '0', 'Error', BACKOFF],
  ])("from the reset of GitHub's quota: %s", async (_, status, remaining, name, wait) => {
    const reset = String(Date.parse(date) / 1000 + 7);
    const headers = { date, 'x-ratelimit-remaining': remaining, 'x-ratelimit-reset': reset };
    expect(await waitAfter(errorWith({ name, status, request: {}, response: { headers } }))).toBe(
      wait,
    );
  });
});

describe('a retry is forbidden', () => {
  it.each([
    [{ 'stripe-should-retry': 'False' }, undefined],
    [{ 'stripe-should-retry': 'true' }, BACKOFF],
    [{ 'grpc-retry-pushback-ms': '-1' }, undefined],
    [{ 'grpc-retry-pushback-ms': 'never' }, undefined],
    [{ 'grpc-retry-pushback-ms': '0' }, BACKOFF],
  ])('or not by %j', async (headers, wait) => {
    expect(await waitAfter(busy({ headers }))).toBe(wait);
  });
});
