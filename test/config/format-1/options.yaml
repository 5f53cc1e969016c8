# yaml-language-server: $schema=./node_modules/nestjs-resilience-pipelines/dist/schema.json
# Every option that a file may hold, away from its default.
pipelines:
  everything:
    maxPartitions: 2
    fallback:
      name: last-resort
      value: { status: pending, Any_Key: [1, '2s', null] }
      shouldHandle: [BrokenCircuitError]
    cache:
      name: recent
      ttl: 1m
      staleIfError: 1h
      maxEntries: 50
      shouldHandle: [504]
    dedupe:
      name: once
    totalTimeout:
      name: overall
      timeout: 20s
    retry:
      name: again
      maxRetryAttempts: 5
      backoffType: exponential
      delay: 100ms
      maxDelay: 3s
      useJitter: true
      respectRetryAfter: false
      maxRetryAfter: 9s
      budget: { ratio: 0.3, minPerSecond: 2, window: 15s, shared: true }
      shouldHandle: [ECONNRESET, 503]
    circuitBreaker:
      name: fuse
      failureRatio: 0.5
      minimumThroughput: 8
      samplingDuration: 40s
      slowCallDuration: 1s
      breakDuration: 7s
      halfOpenProbes: 3
      probeTimeout: 4s
      shared: true
      shouldHandle: [500]
    rateLimiter:
      name: quota
      algorithm: token-bucket
      permitLimit: 10
      window: 1s
      burst: 25
      shared: true
      queueLimit: 4
      queueTimeout: 600ms
    timeout:
      name: attempt
      timeout: 2s
    bulkhead:
      name: lanes
      permitLimit: 6
      shared: true
      queueLimit: 12
      queueTimeout: 700ms
    chaos:
      name: trouble
      enabled: false
      injectionRate: 0.05
      latency: { enabled: true, injectionRate: 0.1, delay: 250ms }
      fault: { enabled: true, injectionRate: 0.2, message: Down, code: DOWN, status: 503 }
      outcome: { enabled: true, injectionRate: 0.3, result: [] }
  alternatives:
    retry: { backoffType: linear, maxRetryAttempts: Infinity }
    hedging:
      name: race
      maxHedgedAttempts: 2
      delay: 300ms
      budget: { ratio: 0.4, minPerSecond: 1, window: 5s, shared: true }
      shouldHandle: [502]
    circuitBreaker: { consecutiveFailures: 4 }
    rateLimiter: { algorithm: fixed-window, permitLimit: 3, window: 1m }
    chaos:
      latency:
        choices: [{ value: 200ms, weight: 90 }, { value: 5s, weight: 10 }]
      fault:
        choices:
          - { value: { message: Busy, code: BUSY, status: 429 }, weight: 80 }
          - { value: true, weight: 20 }
      outcome:
        choices: [{ value: null, weight: 3 }]
  others:
    retry: { backoffType: constant, delay: [0, 1s, 5s] }
    hedging: { delay: p99.9 }
    rateLimiter: { algorithm: sliding-window, permitLimit: 1, window: 1d }
    chaos:
      fault:
        error: { message: Gone, code: GONE, status: 410 }
