pipelines:
  numbers:
    cache: { ttl: 1s, maxEntries: 1_500 }
    retry: { maxRetryAttempts: infinite, budget: { ratio: 150%, minPerSecond: '1.5' } }
    circuitBreaker: { failureRatio: 50%, minimumThroughput: ' 20 ' }
    rateLimiter: { algorithm: TokenBucket, permitLimit: 1e3, window: 1s, queueLimit: inf }
    bulkhead: { name: 7, permitLimit: '+3', queueLimit: INFINITY }
    chaos: { injectionRate: 1.1 % }
  words:
    dedupe: yes
    retry: { backoffType: EXPONENTIAL, useJitter: on, respectRetryAfter: off }
    hedging: 'no'
    circuitBreaker: { failureRatio: '0.25', shared: 'TRUE' }
    rateLimiter: { algorithm: FIXED_WINDOW, permitLimit: 1, window: 1s }
    chaos: { enabled: No }
  digits:
    retry: { useJitter: 1, respectRetryAfter: '0' }
  lists:
    fallback: { value: '50%', shouldHandle: ECONNRESET }
    cache: { ttl: 1s, shouldHandle: 503 }
    retry: { delay: '1s, 2s', shouldHandle: ['503', '40001', 14, TypeError] }
    circuitBreaker: { shouldHandle: '502, ETIMEDOUT' }
  bracketed:
    retry: { delay: '[100, 200]' }
