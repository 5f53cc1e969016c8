pipelines:
  tuned:
    release: false
    cache: { ttl: 1m, store: pages, storeTimeout: 80ms }
    bulkhead: { permitLimit: 50, adaptive: { targetLatency: 300ms, minLimit: 4 } }
  switched-on:
    cache: { ttl: 1m, store: pages }
    bulkhead: { adaptive: true }
