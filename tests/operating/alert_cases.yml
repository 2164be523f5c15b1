# For `promtool test rules`. Each case lists all the alerts that fire at that time.
rule_files: [../../deploy/alerts.yml]
evaluation_interval: 15s
tests:
  - name: a healthy service, with a mistyped token, one refused write, and a short excess while cells take a cut
    interval: 15s
    input_series:
      - {series: 'up{job="densecell", instance="a"}', values: 1x80}
      - {series: 'densecell_store_up{instance="a"}', values: 1x80}
      - {series: 'densecell_store_writable{instance="a"}', values: 1x9 0 1x69}
      - {series: 'densecell_networks{instance="a"}', values: 0x39 1x40}
      - {series: 'densecell_refusals_total{instance="a", status="401"}', values: 1 2x39 10+10x38}
      - {series: 'densecell_workers{instance="a"}', values: 1x80}
      - {series: 'densecell_online_cells{instance="a", network="campus"}', values: 20x80}
      - {series: 'densecell_offline_cells{instance="a", network="campus"}', values: 0x80}
      - {series: 'densecell_short_cells{instance="a", network="campus"}', values: 0x80}
      - {series: 'densecell_alert{instance="a", network="campus", kind="macro_over_limit"}', values: 0 1 1 0x77}
      - {series: 'densecell_alert{instance="a", network="campus", kind="cells_offline"}', values: 0x80}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[20m])', eval_time: 20m, exp_samples: []}

  - name: two replicas tell of the same troubles, and each fires once
    interval: 15s
    input_series:
      - {series: 'up{job="densecell", instance="a"}', values: 1x80}
      - {series: 'densecell_workers{instance="a"}', values: 0x80}
      - {series: 'densecell_workers{instance="b"}', values: 0x80}
      - {series: 'densecell_online_cells{instance="a", network="campus"}', values: 9x80}
      - {series: 'densecell_offline_cells{instance="a", network="campus"}', values: 11x80}
      - {series: 'densecell_online_cells{instance="a", network="town"}', values: 20x80}
      - {series: 'densecell_offline_cells{instance="a", network="town"}', values: 1x80}
      - {series: 'densecell_short_cells{instance="a", network="town"}', values: 3x80}
      - {series: 'densecell_alert{instance="a", network="campus", kind="macro_over_limit"}', values: 1x80}
      - {series: 'densecell_alert{instance="b", network="campus", kind="macro_over_limit"}', values: 1x80}
      - {series: 'densecell_alert{instance="a", network="campus", kind="no_planner"}', values: 1x80}
      - {series: 'densecell_alert{instance="a", network="town", kind="duplicate_agent"}', values: 1x80}
      - {series: 'densecell_alert{instance="a", network="campus", kind="store_not_durable"}', values: 1x80}
      - {series: 'densecell_alert{instance="a", network="town", kind="store_not_durable"}', values: 1x80}
    promql_expr_test:
      - expr: count by (alertname, network, kind, severity) (ALERTS{alertstate="firing"})
        eval_time: 16m
        exp_samples:
          - {value: 1, labels: '{alertname="DensecellMacroAtRisk", network="campus", kind="macro_over_limit", severity="critical"}'}
          - {value: 1, labels: '{alertname="DensecellNoPlanner", severity="critical"}'}
          - {value: 1, labels: '{alertname="DensecellMostCellsOffline", network="campus", severity="critical"}'}
          - {value: 1, labels: '{alertname="DensecellStoreNeedsAttention", kind="store_not_durable", severity="warning"}'}
          - {value: 1, labels: '{alertname="DensecellNetworkNeedsAttention", network="town", kind="duplicate_agent", severity="warning"}'}
          - {value: 1, labels: '{alertname="DensecellCellsShort", network="town", severity="warning"}'}
    alert_rule_test:
      - alertname: DensecellCellsShort
        eval_time: 16m
        exp_alerts:
          - exp_labels: {network: town, severity: warning}
            exp_annotations: {summary: "Cells of town under their minimum rate: 3."}

  - name: one replica is down and the other has lost the store; then both are down
    interval: 15s
    input_series:
      - {series: 'up{job="densecell", instance="a"}', values: 0x80}
      - {series: 'up{job="densecell", instance="b"}', values: 1x40 0x40}
      - {series: 'densecell_store_up{instance="b"}', values: 0x40 stale}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 6m
        exp_samples:
          - {value: 1, labels: '{alertname="DensecellReplicaDown", instance="a"}'}
          - {value: 1, labels: '{alertname="DensecellStoreDown", instance="b"}'}
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 19m
        exp_samples:
          - {value: 1, labels: '{alertname="DensecellDown"}'}

  - name: a full store that takes a write now and then
    interval: 15s
    input_series:
      - {series: 'up{job="densecell", instance="a"}', values: 1x80}
      - {series: 'densecell_store_writable{instance="a"}', values: 0 0 1 0 0 1 0 0 1 0 0 1}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 2m
        exp_samples:
          - {value: 1, labels: '{alertname="DensecellStoreRefusesWrites"}'}

  - name: the store is empty, the replica started after that, and one agent keeps trying
    interval: 15s
    input_series:
      - {series: 'up{job="densecell", instance="a"}', values: 1x80}
      - {series: 'densecell_networks{instance="a"}', values: 0x80}
      - {series: 'densecell_refusals_total{instance="a", status="401"}', values: 1+1x80}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - {value: 1, labels: '{alertname="DensecellStoreEmpty"}'}
