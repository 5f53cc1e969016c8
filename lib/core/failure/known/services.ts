import type { Family } from './family.js';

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
];
