pipelines:
  switched-on:
    dedupe: true
    totalTimeout: true
    retry: true
    hedging: true
    circuitBreaker: true
    timeout: true
    bulkhead: {}
    chaos: true
  switched-off:
    extends: switched-on
    fallback: false
    cache: false
    dedupe: false
    totalTimeout: false
    retry: false
    hedging: false
    circuitBreaker: false
    rateLimiter: false
    timeout: false
    bulkhead: false
    chaos: false
  bare-values:
    fallback: { value: null }
    totalTimeout: 5000
    retry: { budget: true }
    hedging: { budget: false }
    timeout: 2s
    chaos: { latency: 1s, fault: true }
  bare-lists:
    chaos:
      latency: [{ value: 1s, weight: 2 }]
      fault: [{ value: { status: 503 } }]
      outcome: [{ value: [] }]
  parent:
    retry: { maxRetryAttempts: 5, delay: 1s, shouldHandle: [502, 503] }
    circuitBreaker: { failureRatio: 0.5 }
    timeout: { name: attempt, timeout: 3s }
    bulkhead: { permitLimit: 7 }
  child:
    extends: parent
    retry: { delay: 50ms, shouldHandle: [504] }
    circuitBreaker: { consecutiveFailures: 2 }
    timeout: 1s
    bulkhead: true
