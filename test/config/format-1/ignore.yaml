pipelines:
  lists:
    fallback: { value: none, ignore: [CIRCUIT_ISOLATED] }
    cache: { ttl: 1m, ignore: [TypeError] }
    retry: { shouldHandle: [500, 501], ignore: [501, '23505', 14] }
    hedging: { ignore: [] }
    circuitBreaker: { ignore: [429] }
  spellings:
    fallback: { value: none, Ignore: ECONNRESET }
    retry: { IGNORE: '501, ETIMEDOUT' }
    circuitBreaker: { ignore: 429 }
