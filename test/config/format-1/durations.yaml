pipelines:
  milliseconds:
    retry:
      delay: [2, '2', 2ms, 2 ms, 2 MS, 2 msec, 2 msecs, 2 millis, 2 millisecond, 2 milliseconds]
  seconds:
    retry:
      delay: [2s, 2 sec, 2 secs, 2 second, ' 2 Seconds ', PT2S, pt2s, 00:00:02, 2_000, 2e3]
  minutes:
    retry:
      delay: [2m, 2 min, 2 mins, 2 minute, 2 minutes, PT2M, 00:02:00]
  hours:
    retry:
      delay: [2h, 2 hr, 2 hrs, 2 hour, 2 hours, PT2H, 2:00:00]
  days:
    retry:
      delay: [2d, 2 day, 2 days, P2D, 2.00:00:00]
  mixed:
    retry:
      delay: [1m30s, 1 hour 30 minutes, 1.1 s, .5s, P1DT2H, PT1M0.5S, 1.02:00:00.5]
  endless:
    retry: { maxDelay: Infinity, maxRetryAfter: .inf }
    hedging: { delay: P95 }
