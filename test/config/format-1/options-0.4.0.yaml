pipelines:
  tuned:
    cache: { ttl: 1m, staleWhileRevalidate: 30s, partitioned: false }
    dedupe: { partitioned: false }
    totalTimeout: { timeout: 20s, idleTimeout: 15s }
    retry:
      backoffType: exponential
      backoffMultiplier: 1.5
      budget: true
      partitioned: false
      shouldHandle: [5xx, UNAVAILABLE]
      ignore: [4xx]
    hedging: { delay: p95, partitioned: false }
    circuitBreaker: { samplingCalls: 200, observeOnly: true, partitioned: false }
    rateLimiter:
      permitLimit: 100
      window: 1m
      cost: 5
      pauseOnThrottle: true
      maxPause: 2m
      httpStatus: 429
      observeOnly: true
      partitioned: false
    timeout: { timeout: 2s, idleTimeout: 5s }
    bulkhead: { permitLimit: 6, observeOnly: true, partitioned: false }
    chaos: { lostAnswer: { enabled: false, injectionRate: 25% } }
  switched-on:
    rateLimiter: { permitLimit: 1, window: 1s, httpStatus: 503 }
    chaos: { injectionRate: 1, lostAnswer: true }
  by-class:
    retry: { maxRetryAttempts: 1, delay: 0, shouldHandle: [4xx, NOT_FOUND] }
