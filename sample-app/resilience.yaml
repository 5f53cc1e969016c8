# yaml-language-server: $schema=../dist/schema.json
#
# Save a change and the running shop takes it. A mistake is logged, and the last good settings stay.
# The order of the keys does not matter: retry goes around the breaker, and that around timeout.
pipelines:
  # Reads are cheap to repeat, so retry soon. The break is short so that you can watch it end.
  catalogue:
    retry: { maxRetryAttempts: 3, backoffType: exponential, delay: 20ms, useJitter: true }
    circuitBreaker: { consecutiveFailures: 5, breakDuration: 2s }
    timeout: 500ms

  payments:
    totalTimeout: 3s
    retry: { maxRetryAttempts: 2, backoffType: exponential, delay: 100ms, useJitter: true }
    circuitBreaker: { failureRatio: 0.5, minimumThroughput: 10, breakDuration: 5s }
    timeout: 1s
    # Only for those whom the chaos manager picks. It stays under the timeout, because a failure
    # would count in the breaker that all users share.
    chaos: { injectionRate: 1, latency: 300ms }

  # Captures and voids. No breaker: the outage that calls for a void would also have opened it.
  settlement:
    retry: { maxRetryAttempts: 3, backoffType: exponential, delay: 100ms, useJitter: true }
    timeout: 1s

  # The commit. It is safe to repeat, and to stop waiting for: see attempts.ts.
  orders:
    totalTimeout: 5s
    retry: { maxRetryAttempts: 2, delay: 100ms }

  # One try of the relay. What fails here stays in the outbox.
  messages:
    retry: { maxRetryAttempts: 2, delay: 50ms }
    timeout: 500ms

  # A named HTTP client. These values are laid over those of standardHttp().
  mail:
    totalTimeout: 2s
    retry: { maxRetryAttempts: 2, delay: 50ms }
    timeout: 500ms
