# For `promtool test rules`. Each case has a pipeline that must alert, and one that must not.
rule_files: [../../docs/monitoring/alerts.yaml]
evaluation_interval: 30s
tests:
  - name: circuits
    interval: 30s
    input_series:
      - series: resilience_circuit_state{job="shop", pipeline_name="probing", circuit_state="open"}
        values: 1 0 1 0 1 0 1 0 1 0x70
      - series: resilience_circuit_state{job="shop", pipeline_name="blip", circuit_state="open"}
        values: 0 0 1 0x70
      - series: resilience_circuit_state{job="shop", pipeline_name="idle", circuit_state="half-open"}
        values: 1x70
      - series: resilience_circuit_state{job="shop", pipeline_name="held", circuit_state="isolated"}
        values: 1x70
    alert_rule_test:
      - alertname: ResilienceCircuitOpen
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: shop, pipeline_name: probing, severity: critical }
            exp_annotations: { summary: A circuit of probing is open. }
      - { alertname: ResilienceCircuitOpen, eval_time: 7m }
      - { alertname: ResilienceCircuitIsolated, eval_time: 29m }
      - alertname: ResilienceCircuitIsolated
        eval_time: 31m
        exp_alerts:
          - exp_labels: { job: shop, pipeline_name: held, severity: warning }
            exp_annotations: { summary: The circuit of held is still held open by hand. }

  - name: failures, with and without the unit in the name
    interval: 1m
    input_series:
      - series: resilience_polly_pipeline_duration_milliseconds_count{job="shop", pipeline_name="bad"}
        values: 0+90x20
      - series: resilience_polly_pipeline_duration_milliseconds_count{job="shop", pipeline_name="bad", exception_type="Error"}
        values: 0+10x20
      - series: resilience_polly_pipeline_duration_count{job="shop", pipeline_name="good"}
        values: 0+99x20
      - series: resilience_polly_pipeline_duration_count{job="shop", pipeline_name="good", exception_type="Error"}
        values: 0+1x20
      - series: resilience_polly_strategy_attempt_duration_count{job="shop", pipeline_name="bad", attempt_handled="true"}
        values: 0+30x20
      - series: resilience_polly_strategy_attempt_duration_count{job="shop", pipeline_name="bad", attempt_handled="false"}
        values: 0+70x20
      - series: resilience_polly_strategy_attempt_duration_count{job="shop", pipeline_name="good", attempt_handled="true"}
        values: 0+10x20
      - series: resilience_polly_strategy_attempt_duration_count{job="shop", pipeline_name="good", attempt_handled="false"}
        values: 0+90x20
    alert_rule_test:
      - alertname: ResilienceCallsFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: shop, pipeline_name: bad, severity: critical }
            exp_annotations: { summary: 10% of the calls of bad fail. }
      - alertname: ResilienceAttemptsFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: shop, pipeline_name: bad, severity: warning }
            exp_annotations: { summary: 30% of the attempts of bad fail. }

  - name: failures by the verdict, each counted once
    interval: 1m
    input_series:
      - series: resilience_polly_pipeline_duration_count{job="shop", pipeline_name="bad"}
        values: 0+70x20
      - series: resilience_polly_pipeline_duration_count{job="shop", pipeline_name="bad", call_verdict="failure"}
        values: 0+10x20
      - series: resilience_polly_pipeline_duration_count{job="shop", pipeline_name="bad", call_verdict="failure", exception_type="Error"}
        values: 0+10x20
      - series: resilience_polly_pipeline_duration_count{job="shop", pipeline_name="bad", call_verdict="mistake", exception_type="Error"}
        values: 0+10x20
      - series: resilience_polly_pipeline_duration_count{job="shop", pipeline_name="good", call_verdict="answer", exception_type="Error"}
        values: 0+50x20
      - series: resilience_polly_pipeline_duration_count{job="shop", pipeline_name="good", call_verdict="aborted", exception_type="Error"}
        values: 0+50x20
    alert_rule_test:
      - alertname: ResilienceCallsFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: shop, pipeline_name: bad, severity: critical }
            exp_annotations: { summary: 30% of the calls of bad fail. }

  - name: overload
    interval: 1m
    input_series:
      - series: resilience_refusals_total{job="shop", pipeline_name="busy", refusal_reason="BULKHEAD_FULL"}
        values: 0+5x20
      - series: resilience_refusals_total{job="shop", pipeline_name="broken", refusal_reason="CIRCUIT_OPEN"}
        values: 0+5x20
      - series: resilience_queue_length{job="shop", pipeline_name="busy"}
        values: 3x20
      - series: resilience_queue_length{job="shop", pipeline_name="bursty"}
        values: 3x5 0 3x14
    alert_rule_test:
      - alertname: ResilienceSheddingLoad
        eval_time: 12m
        exp_alerts:
          - exp_labels:
              { job: shop, pipeline_name: busy, refusal_reason: BULKHEAD_FULL, severity: warning }
            exp_annotations: { summary: busy refuses calls with BULKHEAD_FULL. }
      - alertname: ResilienceQueueNotDraining
        eval_time: 12m
        exp_alerts:
          - exp_labels: { job: shop, pipeline_name: busy, severity: warning }
            exp_annotations: { summary: Calls of busy keep having to wait for a permit. }

  - name: the first failed reload, a later one, and forgotten chaos
    interval: 1m
    input_series:
      - series: resilience_polly_strategy_events_total{job="shop", event_name="ReloadFailed"}
        values: _x5 1x30 2x30
      - series: resilience_polly_strategy_events_total{job="shop", pipeline_name="forgotten", event_name="Chaos.OnFault"}
        values: 0+2x70
      - series: resilience_polly_strategy_events_total{job="shop", pipeline_name="brief", event_name="Chaos.OnFault"}
        values: 0+2x20 40x50
    alert_rule_test:
      - alertname: ResilienceReloadFailed
        eval_time: 7m
        exp_alerts: &reloadFailed
          - exp_labels: { job: shop, severity: warning }
            exp_annotations:
              summary: A change of configuration was refused, and the last good settings are in force.
      - { alertname: ResilienceReloadFailed, eval_time: 30m }
      - { alertname: ResilienceReloadFailed, eval_time: 40m, exp_alerts: *reloadFailed }
      - alertname: ResilienceChaosLeftOn
        eval_time: 65m
        exp_alerts:
          - exp_labels: { job: shop, pipeline_name: forgotten, severity: warning }
            exp_annotations: { summary: Chaos has been injected into forgotten for over an hour. }
