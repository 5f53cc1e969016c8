import { BROKERS } from './brokers.js';
import type { Family } from './family.js';
import { GRAPHQL } from './graphql.js';

export const SERVICES: readonly Family[] = [
  // The AWS SDK sends these with a 400 or a 403, though they pass. Mostly the lists of its own retries.
  {
    marks: [{ $metadata: true }],
    codeAt: ['name'],
    rows: [
      [
        429,
        'BandwidthLimitExceeded',
        'EC2ThrottledException',
        'LimitExceededException',
        'PriorRequestNotComplete',
        'ProvisionedThroughputExceededException',
        'RequestLimitExceeded',
        'RequestThrottled',
        'RequestThrottledException',
        'SlowDown',
        'ThrottledException',
        'Throttling',
        'ThrottlingException',
        'TooManyRequestsException',
        'TransactionInProgressException',
      ],
      [408, 'RequestTimeout', 'RequestTimeoutException'],
      [500, 'InternalError'],
      [503, 'TransactionConflictException'],
    ],
  },
  // Stripe's `rate_limit` can come as a 400.
  {
    marks: [{ type: /^Stripe/ }],
    codeAt: ['type'],
    rows: [[429, 'StripeRateLimitError']],
  },
  // Google's APIs, through gaxios. Where a stream was asked for, the body is only in the message.
  {
    marks: [{ class: 'GaxiosError' }],
    codeAt: [
      'code',
      'response.data.error.errors.*.reason',
      'response.data.error.details.*.reason',
      'message',
    ],
    rows: [
      // Rate limits and spent quotas, which many of the APIs send as a 403.
      [429, /^(r|\w+R)ateLimitExceeded$/, /"reason": ?"(r|\w+R)ateLimitExceeded"/],
      [429, 'RATE_LIMIT_EXCEEDED', 'dailyLimitExceeded', 'quotaExceeded'],
      // Its own timeout, whose cause says only that the request was aborted.
      ['unanswered', 'TimeoutError'],
    ],
  },
  // Azure drops the network's code when a connection breaks in mid-body.
  {
    marks: [{ name: 'RestError', code: 'PARSE_ERROR' }],
    codeAt: ['message'],
    rows: [['unanswered', /^Error reading response as text: (aborted|read ECONNRESET)$/]],
  },
  // An error in the midst of Anthropic's stream has no status, since a 200 has been sent by then.
  {
    marks: [{ 'error.type': 'error', class: 'APIError' }],
    codeAt: ['error.error.type'],
    rows: [
      [503, 'overloaded_error'],
      [500, 'api_error'],
      [429, 'rate_limit_error'],
      [408, 'timeout_error'],
      [400, 'invalid_request_error'],
    ],
  },
  // The AI SDK.
  {
    marks: [{ name: /^AI_/ }],
    codeAt: ['name', 'message'],
    rows: [
      // The prompt or its attachments are malformed, or there is too much to embed.
      ['bad-data', /^AI_(Invalid(Prompt|DataContent|MessageRole)|MessageConversion)Error$/],
      ['bad-data', 'AI_MissingToolResultsError', 'AI_TooManyEmbeddingValuesForCallError'],
      // The model has answered, but this prompt did not get the object that was asked for.
      ['bad-data', 'AI_NoObjectGeneratedError'],
      // The provider's response is malformed. Its cause is a validation error, but no input is at fault.
      ['unknown', 'Invalid JSON response'],
    ],
  },
  ...GRAPHQL,
  ...BROKERS,
];
