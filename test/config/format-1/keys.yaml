Pipelines:
  pascal: { CircuitBreaker: { HalfOpenProbes: 2 } }
  kebab: { circuit-breaker: { half-open-probes: 2 } }
  snake: { circuit_breaker: { half_open_probes: 2 } }
  upper: { CIRCUIT_BREAKER: { HALF_OPEN_PROBES: 2 } }
  lower: { circuitbreaker: { halfopenprobes: 2 } }
