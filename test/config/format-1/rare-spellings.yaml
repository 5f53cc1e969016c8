%YAML 1.1
---
# An empty document does not count as a second one.
---
X-Notes: ignored in any letter case
pipelines:
  ' padded ':
    circuit breaker: { half open probes: 2 }
  numbers:
    retry:
      delay: [0x10, 0o20, 16., '16.', '1.6E1', '"16"', "'16 ms'"]
      maxDelay: '+inf'
      maxRetryAfter: '+.INF'
      maxRetryAttempts: '.inf'
    circuitBreaker: { failureRatio: '.5', breakDuration: infinite }
    rateLimiter: { algorithm: sliding window, permitLimit: 1, window: 1s, queueLimit: Infinity }
    bulkhead: { queueLimit: Infinity, adaptive: 'off' }
  durations:
    retry:
      delay: [00:01:30, '0:1:30', PT1.5M, PT0.025H, 1.5 MINUTES, 0d0h1m29s1000ms]
  lists:
    fallback: { value: none, shouldHandle: '[]' }
    retry: { delay: '1s, 2s,', shouldHandle: '["ECONNRESET", ''503'']', ignore: '[ ]' }
  shorthands:
    totalTimeout: '"5 sec"'
    retry: { budget: 'on' }
    timeout: '2_000'
    chaos:
      latency: true
      fault: [{ value: { message: Busy, code: BUSY }, weight: 3 }]
      outcome: [{ value: 1s, weight: '2' }]
  bare-error:
    chaos: { fault: { error: true }, outcome: { result: null } }
  releasing: { release: 'yes' }
  keeping: { release: false }
