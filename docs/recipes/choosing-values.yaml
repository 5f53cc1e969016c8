# The pipelines that "Choosing values" compares.
pipelines:
  retry:
    retry: { maxRetryAttempts: 2, backoffType: exponential, delay: 200ms, useJitter: true }
    timeout: 1s
  default-breaker: { extends: retry, circuitBreaker: true }
  breaker:
    extends: retry
    circuitBreaker: { failureRatio: 0.5, minimumThroughput: 20, samplingDuration: 10s }
  adaptive: { extends: breaker, bulkhead: { adaptive: true } }
