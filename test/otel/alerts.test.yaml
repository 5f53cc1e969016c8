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

  - name: shed requests, unless they are of low priority or only observed
    interval: 1m
    input_series:
      - series: resilience_requests_shed_total{job="shop", request_priority="normal", shed_reason="queue-timeout"}
        values: 0+50x15
      - series: resilience_requests_shed_total{job="shop", request_priority="low", shed_reason="queue-timeout"}
        values: 0+50x15
      - series: resilience_requests_shed_total{job="shop", request_priority="high", shed_reason="observed"}
        values: 0+50x15
    alert_rule_test:
      - alertname: ResilienceProcessOverloaded
        eval_time: 12m
        exp_alerts:
          - exp_labels: { job: shop, request_priority: normal, severity: warning }
            exp_annotations:
              { summary: An overloaded process turns away requests of normal priority. }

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

  - name: attempts by the verdict, whatever the strategy does with them
    interval: 1m
    input_series:
      - series: resilience_polly_strategy_attempt_duration_count{job="shop", pipeline_name="bad", attempt_handled="false"}
        values: 0+50x20
      # Matches both selectors of the rule, and must count once.
      - series: resilience_polly_strategy_attempt_duration_count{job="shop", pipeline_name="bad", attempt_handled="true", attempt_verdict="mistake"}
        values: 0+10x20
      - series: resilience_polly_strategy_attempt_duration_count{job="shop", pipeline_name="bad", attempt_handled="true", exception_type="Error"}
        values: 0+10x20
      - series: resilience_polly_strategy_attempt_duration_count{job="shop", pipeline_name="bad", attempt_handled="false", attempt_verdict="failure"}
        values: 0+10x20
      - series: resilience_polly_strategy_attempt_duration_count{job="shop", pipeline_name="bad", attempt_handled="false", attempt_verdict="mistake"}
        values: 0+10x20
      - series: resilience_polly_strategy_attempt_duration_count{job="shop", pipeline_name="bad", attempt_handled="true"}
        values: 0+10x20
      - series: resilience_polly_strategy_attempt_duration_count{job="shop", pipeline_name="polling", attempt_handled="true", attempt_verdict="answer"}
        values: 0+50x20
      - series: resilience_polly_strategy_attempt_duration_count{job="shop", pipeline_name="polling", attempt_handled="false", attempt_verdict="answer"}
        values: 0+50x20
    alert_rule_test:
      - alertname: ResilienceAttemptsFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: shop, pipeline_name: bad, severity: warning }
            exp_annotations: { summary: 50% of the attempts of bad fail. }

  - name: a store that stays away, one that comes and goes, and a failover
    interval: 30s
    input_series:
      - series: resilience_store_lost{job="away", instance="a", store_on_failure="local"}
        values: 1x10 0x10
      - series: resilience_store_lost{job="away", instance="b", store_on_failure="local"}
        values: 0x21
      - series: resilience_store_lost{job="flapping", store_on_failure="deny"}
        values: 1 0 1 0 1 0 1 0 1 0x12
      - series: resilience_store_lost{job="failover", store_on_failure="local"}
        values: 1 1 1 0x18
    alert_rule_test:
      - { alertname: ResilienceStoreLost, eval_time: 2m30s }
      - alertname: ResilienceStoreLost
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: away, store_on_failure: local, severity: critical }
            exp_annotations:
              summary: 'The store does not answer, and shared strategies follow onFailure: local.'
          - exp_labels: { job: flapping, store_on_failure: deny, severity: critical }
            exp_annotations:
              summary: 'The store does not answer, and shared strategies follow onFailure: deny.'
      - { alertname: ResilienceStoreLost, eval_time: 7m }

  - name: stuck and saturated, for long and for a moment
    interval: 30s
    input_series:
      - series: resilience_pipeline_trouble{job="shop", pipeline_name="hanging", trouble_kind="stuck"}
        values: 1x12 0x10
      - series: resilience_pipeline_trouble{job="shop", pipeline_name="busy", trouble_kind="saturated"}
        values: 1x4 0 1x6 0x10
      - series: resilience_pipeline_trouble{job="shop", pipeline_name="pause", trouble_kind="stuck"}
        values: 1x3 0x19
      - series: resilience_pipeline_trouble{job="shop", pipeline_name="burst", trouble_kind="saturated"}
        values: 1x5 0x17
    alert_rule_test:
      - { alertname: ResiliencePipelineStuck, eval_time: 1m30s }
      - alertname: ResiliencePipelineStuck
        eval_time: 2m
        exp_alerts:
          - exp_labels: { job: shop, pipeline_name: hanging, severity: critical }
            exp_annotations: { summary: 'Calls of hanging hang.' }
      - { alertname: ResiliencePipelineStuck, eval_time: 7m }
      - { alertname: ResiliencePipelineSaturated, eval_time: 4m30s }
      - alertname: ResiliencePipelineSaturated
        eval_time: 5m
        exp_alerts:
          - exp_labels: { job: shop, pipeline_name: busy, severity: warning }
            exp_annotations: { summary: Calls of busy wait a second or more for a permit. }
      - { alertname: ResiliencePipelineSaturated, eval_time: 8m }

  - name: denied for long, and for a moment
    interval: 30s
    input_series:
      - series: resilience_pipeline_denied{job="shop", pipeline_name="expired"}
        values: 1x12 0x10
      - series: resilience_pipeline_denied{job="shop", pipeline_name="rotated"}
        values: 1x3 0x19
    alert_rule_test:
      - { alertname: ResilienceCallsDenied, eval_time: 1m30s }
      - alertname: ResilienceCallsDenied
        eval_time: 2m
        exp_alerts:
          - exp_labels: { job: shop, pipeline_name: expired, severity: critical }
            exp_annotations: { summary: Nearly all calls of expired get a 401 or a 403. }
      - { alertname: ResilienceCallsDenied, eval_time: 7m }

  - name: a reload that stays failed, and one that is soon mended
    interval: 1m
    input_series:
      - series: resilience_reload_failed{job="shop"}
        values: 1x120 0x5
      - series: resilience_reload_failed{job="mended"}
        values: 1x14 0x111
    alert_rule_test:
      - { alertname: ResilienceReloadStillFailing, eval_time: 14m }
      - alertname: ResilienceReloadStillFailing
        eval_time: 15m
        exp_alerts: &stillFailing
          - exp_labels: { job: shop, severity: warning }
            exp_annotations:
              summary: A refused change of configuration has not been mended, and older settings are in force.
      - { alertname: ResilienceReloadStillFailing, eval_time: 2h, exp_alerts: *stillFailing }
      - { alertname: ResilienceReloadStillFailing, eval_time: 2h2m }

  - name: no alert at all, even pending, on healthy traffic with 404s and aborts
    interval: 1m
    input_series:
      - series: resilience_polly_pipeline_duration_count{job="shop", pipeline_name="pay"}
        values: 0+10x20
      - series: resilience_polly_pipeline_duration_count{job="shop", pipeline_name="pay", call_verdict="answer", exception_type="NotFoundException"}
        values: 0+60x20
      - series: resilience_polly_pipeline_duration_count{job="shop", pipeline_name="pay", call_verdict="aborted", exception_type="AbortError"}
        values: 0+30x20
      - series: resilience_polly_strategy_attempt_duration_count{job="shop", pipeline_name="pay", attempt_handled="false", attempt_verdict="answer", exception_type="NotFoundException"}
        values: 0+60x20
      - series: resilience_pipeline_trouble{job="shop", pipeline_name="pay", trouble_kind="stuck"}
        values: 0x20
      - series: resilience_pipeline_trouble{job="shop", pipeline_name="pay", trouble_kind="saturated"}
        values: 0x20
      - series: resilience_store_lost{job="shop", store_on_failure="local"}
        values: 0x20
      - series: resilience_reload_failed{job="shop"}
        values: 0x20
    promql_expr_test:
      - { expr: 'count_over_time(ALERTS[20m])', eval_time: 20m, exp_samples: [] }
