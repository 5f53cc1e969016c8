pipelines:
  tenants:
    maxPartitions: 1
    rateLimiter: { permitLimit: 1, window: 1h }
