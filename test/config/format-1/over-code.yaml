# Laid over the pipelines and the decorated method that the spec has in code.
pipelines:
  CARD_API:
    retry:
      delay: 1s
    timeout:
    bulkhead: null
    circuitBreaker: false
    chaos:
      behavior: { enabled: false, injectionRate: 0.25 }
  StockService.count:
    fallback: { method: guess }
    timeout: 500ms
  unused:
