# promtool test rules tests/deploy/rules_test.yml
rule_files: [../../deploy/prometheus/rules.yml]
tests:
  - name: a clock on two instances counts once, in the worse of its states
    interval: 1m
    input_series:
      - {series: 'tauwatch_clock_state{job="tauwatch",instance="a",clock="UTC(NIST)",state="ok"}', values: 1 1}
      - {series: 'tauwatch_clock_state{job="tauwatch",instance="b",clock="UTC(NIST)",state="alarm"}', values: 1 1}
      - {series: 'tauwatch_clock_state{job="tauwatch",instance="a",clock="Cs #2",state="stale"}', values: 1 1}
      - {series: 'tauwatch_clock_state{job="other",instance="b",clock="Cs #2",state="stale"}', values: 1 1}
      - {series: 'tauwatch_clock_state{job="tauwatch",instance="a",clock="new",state="learning"}', values: 1 1}
      - {series: 'tauwatch_clock_state{job="tauwatch",instance="b",clock="well",state="ok"}', values: 1 1}
    promql_expr_test:
      - expr: clock:tauwatch_state:rank
        eval_time: 1m
        exp_samples:
          - {labels: 'clock:tauwatch_state:rank{clock="UTC(NIST)"}', value: 3}
          - {labels: 'clock:tauwatch_state:rank{clock="Cs #2"}', value: 2}
          - {labels: 'clock:tauwatch_state:rank{clock="new"}', value: 1}
          - {labels: 'clock:tauwatch_state:rank{clock="well"}', value: 0}

  - name: the ratio is the worst window's median, unmoved by a replica, and absent without a baseline
    interval: 1m
    input_series:
      - {series: 'tauwatch_allan_deviation{instance="a",clock="c",window="128",tau="1"}', values: 8 8}
      - {series: 'tauwatch_allan_deviation{instance="a",clock="c",window="128",tau="2"}', values: 6 6}
      - {series: 'tauwatch_allan_deviation{instance="a",clock="c",window="128",tau="4"}', values: 9 9}
      - {series: 'tauwatch_allan_deviation{instance="b",clock="c",window="128",tau="4"}', values: 9 9}
      - {series: 'tauwatch_allan_deviation{instance="a",clock="c",window="1024",tau="1"}', values: 4 4}
      - {series: 'tauwatch_allan_deviation{instance="a",clock="new",window="128",tau="1"}', values: 4 4}
      - {series: 'tauwatch_baseline_allan_deviation{instance="a",clock="c",tau="1"}', values: 4 4}
      - {series: 'tauwatch_baseline_allan_deviation{instance="a",clock="c",tau="2"}', values: 2 2}
      - {series: 'tauwatch_baseline_allan_deviation{instance="a",clock="c",tau="4"}', values: 1 1}
      - {series: 'tauwatch_baseline_allan_deviation{instance="b",clock="c",tau="4"}', values: 1 1}
    promql_expr_test:
      - expr: clock:tauwatch_baseline_ratio:median
        eval_time: 1m
        exp_samples: [{labels: 'clock:tauwatch_baseline_ratio:median{clock="c"}', value: 3}]

  - name: a restart pages nobody, one lost instance warns, and the loss of both pages once
    interval: 1m
    input_series:
      - {series: 'up{job="tauwatch",instance="a"}', values: 1 0 1 1 1 0x20}
      - {series: 'up{job="tauwatch",instance="b"}', values: 1 0 1x10 0x12}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 1m, exp_samples: []}
      - expr: ALERTS
        eval_time: 11m
        exp_samples:
          - {labels: 'ALERTS{alertname="TauwatchInstanceDown",alertstate="firing",severity="warning"}', value: 1}
      - expr: ALERTS
        eval_time: 16m
        exp_samples: &down
          - {labels: 'ALERTS{alertname="TauwatchDown",alertstate="firing",severity="critical"}', value: 1}

  - name: a clock that stays unwatched is an alert, unless it was loaded once or is only learning
    interval: 1m
    input_series:
      - {series: 'up{job="tauwatch"}', values: 1x70}
      - {series: 'tauwatch_unwatched{instance="a",clock="late",test="all",reason="old_samples"}', values: 1x70}
      - {series: 'tauwatch_unwatched{instance="b",clock="late",test="all",reason="old_samples"}', values: 1x70}
      - {series: 'tauwatch_samples_total{clock="late",result="accepted"}', values: 0+60x70}
      - {series: 'tauwatch_unwatched{clock="loaded",test="all",reason="old_samples"}', values: 1x70}
      - {series: 'tauwatch_samples_total{clock="loaded",result="accepted"}', values: 0 9000x69}
      - {series: 'tauwatch_unwatched{clock="new",test="changes",reason="learning"}', values: 1x70}
    promql_expr_test:
      - expr: ALERTS
        eval_time: 65m
        exp_samples:
          - labels: 'ALERTS{alertname="TauwatchClockUnwatched",alertstate="firing",clock="late",reason="old_samples",severity="warning"}'
            value: 1

  - name: a missing target counts as down
    interval: 1m
    input_series: [{series: 'up{job="other"}', values: 1x5}]
    promql_expr_test: [{expr: ALERTS, eval_time: 3m, exp_samples: *down}]

  - name: storage errors on two instances page once, and resolve
    interval: 1m
    input_series:
      - {series: 'up{job="tauwatch",instance="a"}', values: 1x20}
      - {series: 'tauwatch_storage_errors_total{job="tauwatch",instance="a"}', values: 0 0 1x18}
      - {series: 'tauwatch_storage_errors_total{job="tauwatch",instance="b"}', values: 0 0 4x18}
    promql_expr_test:
      - expr: ALERTS
        eval_time: 3m
        exp_samples:
          - {labels: 'ALERTS{alertname="TauwatchStorageErrors",alertstate="firing",severity="critical"}', value: 1}
      - {expr: ALERTS, eval_time: 15m, exp_samples: []}

  - name: a hook that keeps failing pages once, and one that recovered does not
    interval: 1m
    input_series:
      - {series: 'tauwatch_hook_failures_total{job="tauwatch",instance="a",hook="ops"}', values: 0+1x10}
      - {series: 'tauwatch_hook_failures_total{job="tauwatch",instance="b",hook="ops"}', values: 0+1x10}
      - {series: 'tauwatch_hook_pending{job="tauwatch",instance="a",hook="ops"}', values: 1x10}
      - {series: 'tauwatch_hook_pending{job="tauwatch",instance="b",hook="ops"}', values: 1x10}
      - {series: 'tauwatch_hook_failures_total{job="tauwatch",instance="a",hook="chat"}', values: 0 2x9}
      - {series: 'tauwatch_hook_pending{job="tauwatch",instance="a",hook="chat"}', values: 0 1 0x8}
      - {series: 'tauwatch_hook_drops_total{job="tauwatch",instance="a",hook="ops",reason="refused"}', values: 0 1x9}
      - {series: 'tauwatch_hook_drops_total{job="tauwatch",instance="b",hook="ops",reason="refused"}', values: 0 1x9}
      - {series: 'tauwatch_hook_drops_total{job="tauwatch",instance="a",hook="ops",reason="expired"}', values: 0x10}
    alert_rule_test:
      - {alertname: TauwatchHookFailing, eval_time: 3m, exp_alerts: []}
      - alertname: TauwatchHookFailing
        eval_time: 8m
        exp_alerts:
          - exp_labels: {hook: ops, severity: critical}
            exp_annotations: {summary: The hook ops is failing and messages wait; GET /api/v1/hooks gives the cause.}
      - alertname: TauwatchHookDropping
        eval_time: 8m
        exp_alerts:
          - exp_labels: {hook: ops, reason: refused, severity: warning}
            exp_annotations: {summary: The hook ops has given up messages as refused.}

  - name: an event is left to the hook
    interval: 1m
    input_series:
      - {series: 'up{job="tauwatch",instance="a"}', values: 1x30}
      - {series: 'tauwatch_clock_state{job="tauwatch",instance="a",clock="c",state="alarm"}', values: 1x30}
      - {series: 'tauwatch_event_active{job="tauwatch",instance="a",clock="c",kind="flatline"}', values: 1x30}
      - {series: 'tauwatch_events_total{job="tauwatch",instance="a",clock="c",kind="phase_jump"}', values: 0+1x30}
    promql_expr_test: [{expr: ALERTS, eval_time: 30m, exp_samples: []}]

  - name: a shard pages once when its last node has gone, and all do when NATS has
    interval: 1m
    input_series:
      - {series: 'tauwatch_cluster_following{instance="a"}', values: 1x9 0x5}
      - {series: 'tauwatch_cluster_following{instance="b"}', values: 0x15}
      - {series: 'tauwatch_cluster_nodes{instance="a",shard="0"}', values: 1x15}
      - {series: 'tauwatch_cluster_nodes{instance="a",shard="1"}', values: 1x4 0x10}
      - {series: 'tauwatch_cluster_nodes{instance="b",shard="0"}', values: 0x15}
      - {series: 'tauwatch_cluster_nodes{instance="b",shard="1"}', values: 1x15}
    alert_rule_test:
      - {eval_time: 4m, alertname: TauwatchShardDown, exp_alerts: []}
      - eval_time: 8m
        alertname: TauwatchShardDown
        exp_alerts:
          - exp_labels: {severity: critical, shard: "1"}
            exp_annotations:
              summary: No node of shard 1 is serving, or NATS is unreachable, so its clocks are unwatched.
    promql_expr_test:
      - expr: count(ALERTS{alertname="TauwatchShardDown",alertstate="firing"})
        eval_time: 13m
        exp_samples: [{value: 2}]
