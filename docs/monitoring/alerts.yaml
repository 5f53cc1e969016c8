# Prometheus alert rules for nestjs-resilience-pipelines/otel. The thresholds are starting points.
# Some exporters add `_milliseconds` to a histogram's name, so those are matched either way.
groups:
  - name: resilience
    rules:
      # A circuit that keeps failing its probes goes between open and half-open, hence the window.
      # Half-open alone is no alarm: a circuit without traffic stays so.
      - alert: ResilienceCircuitOpen
        expr: |
          max by (job, pipeline_name) (max_over_time(resilience_circuit_state{circuit_state="open"}[1m])) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A circuit of {{ $labels.pipeline_name }} is open.

      - alert: ResilienceCircuitIsolated
        expr: |
          max by (job, pipeline_name) (resilience_circuit_state{circuit_state="isolated"}) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: The circuit of {{ $labels.pipeline_name }} is still held open by hand.

      # The second selector adds mistakes, such as an expired certificate, and all errors of series
      # that have no `call_verdict`. `or` takes a series that matches both only once.
      - alert: ResilienceCallsFailing
        expr: |
          sum by (job, pipeline_name) (
            rate({__name__=~"resilience_polly_pipeline_duration(_milliseconds)?_count", call_verdict="failure"}[5m])
              or rate({__name__=~"resilience_polly_pipeline_duration(_milliseconds)?_count", exception_type!="", call_verdict!~"answer|aborted"}[5m])
          )
            / sum by (job, pipeline_name) (rate({__name__=~"resilience_polly_pipeline_duration(_milliseconds)?_count"}[5m]))
            > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $value | humanizePercentage }} of the calls of {{ $labels.pipeline_name }} fail.'

      # Hanging calls end in nothing that the alert above could count.
      - alert: ResiliencePipelineStuck
        expr: |
          max by (job, pipeline_name) (resilience_pipeline_trouble{trouble_kind="stuck"}) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Calls of {{ $labels.pipeline_name }} hang.

      # A 401 or a 403 is no failure, so an expired key raises no other alert.
      - alert: ResilienceCallsDenied
        expr: |
          max by (job, pipeline_name) (resilience_pipeline_denied) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Nearly all calls of {{ $labels.pipeline_name }} get a 401 or a 403.

      # The window keeps a store that comes and goes from starting the wait again each time.
      - alert: ResilienceStoreLost
        expr: |
          max by (job, store_on_failure) (max_over_time(resilience_store_lost[1m])) > 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: 'The store does not answer, and shared strategies follow onFailure: {{ $labels.store_on_failure }}.'

      # Retries may be hiding it from callers, for now. The second selector adds results that your
      # `shouldHandle` takes for failures, and series that have no `attempt_verdict`.
      - alert: ResilienceAttemptsFailing
        expr: |
          sum by (job, pipeline_name) (
            rate({__name__=~"resilience_polly_strategy_attempt_duration(_milliseconds)?_count", attempt_verdict=~"failure|mistake"}[5m])
              or rate({__name__=~"resilience_polly_strategy_attempt_duration(_milliseconds)?_count", attempt_handled="true", attempt_verdict!~"answer|aborted"}[5m])
          )
            / sum by (job, pipeline_name) (rate({__name__=~"resilience_polly_strategy_attempt_duration(_milliseconds)?_count"}[5m]))
            > 0.2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value | humanizePercentage }} of the attempts of {{ $labels.pipeline_name }} fail.'

      - alert: ResilienceSheddingLoad
        expr: |
          sum by (job, pipeline_name, refusal_reason) (rate(resilience_refusals_total{refusal_reason=~"RATE_LIMITED|BULKHEAD_FULL"}[2m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.pipeline_name }} refuses calls with {{ $labels.refusal_reason }}.'

      # Requests of low priority are left out, since shedding them is meant to be harmless.
      - alert: ResilienceProcessOverloaded
        expr: |
          sum by (job, request_priority) (rate(resilience_requests_shed_total{request_priority!="low", shed_reason!="observed"}[2m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: An overloaded process turns away requests of {{ $labels.request_priority }} priority.

      - alert: ResiliencePipelineSaturated
        expr: |
          max by (job, pipeline_name) (max_over_time(resilience_pipeline_trouble{trouble_kind="saturated"}[1m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Calls of {{ $labels.pipeline_name }} wait a second or more for a permit.

      - alert: ResilienceQueueNotDraining
        expr: |
          max by (job, pipeline_name) (resilience_queue_length) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Calls of {{ $labels.pipeline_name }} keep having to wait for a permit.

      # A series begins with its first event, which increase() cannot see. The second half does.
      - alert: ResilienceReloadFailed
        expr: |
          sum by (job) (
            increase(resilience_polly_strategy_events_total{event_name="ReloadFailed"}[15m]) > 0
            or (
              resilience_polly_strategy_events_total{event_name="ReloadFailed"}
                unless last_over_time(resilience_polly_strategy_events_total{event_name="ReloadFailed"}[1h] offset 15m)
            )
          )
        labels: { severity: warning }
        annotations:
          summary: A change of configuration was refused, and the last good settings are in force.

      # Takes over when the alert above ends, and lasts until the configuration is mended.
      - alert: ResilienceReloadStillFailing
        expr: |
          max by (job) (resilience_reload_failed) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A refused change of configuration has not been mended, and older settings are in force.

      - alert: ResilienceChaosLeftOn
        expr: |
          sum by (job, pipeline_name) (rate(resilience_polly_strategy_events_total{event_name=~"Chaos.+"}[10m])) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: Chaos has been injected into {{ $labels.pipeline_name }} for over an hour.
