# Prometheus alert rules. List this file under `rule_files`, and scrape /metrics in a job named densecell.
# Every replica reports the same figures from the store, so the rules merge them, and each trouble is one alert.
groups:
  - name: densecell
    rules:
      - alert: DensecellDown
        expr: absent(up{job="densecell"} == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No replica answers, so cells go off the air as their leases end.

      - alert: DensecellReplicaDown
        expr: up{job="densecell"} == 0 and on () max(up{job="densecell"}) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The replica {{ $labels.instance }} does not answer.

      - alert: DensecellStoreDown
        expr: densecell_store_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: The replica {{ $labels.instance }} cannot use the store, so it renews no lease.

      # A full store takes a write now and then, as its short-lived keys expire.
      - alert: DensecellStoreRefusesWrites
        expr: min(min_over_time(densecell_store_writable[1m])) == 0
        for: 90s
        labels: {severity: critical}
        annotations:
          summary: The store takes no writes, so no lease is renewed. If it is full, raise its maxmemory or delete networks.

      # A replica that started after the loss cannot know of it. The agents that it keeps turning away show it.
      - alert: DensecellStoreEmpty
        expr: >-
          max(densecell_networks) == 0 and on () (
            densecell_alert{kind="store_lost_data"} == 1
            or increase(densecell_refusals_total{status="401"}[5m]) >= 5
          )
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The store holds no network, so every agent is refused and its radio is off. Restore a backup.

      # A lower limit is exceeded until the cells have taken their cut, which is no reason to wake anyone.
      - alert: DensecellMacroAtRisk
        expr: max by (network, kind) (densecell_alert{kind=~"macro_over_limit|macro_cuts_not_helping"}) == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: The macro of {{ $labels.network }} is over its limit. `densecell status` says why.

      - alert: DensecellNoPlanner
        expr: max(densecell_workers) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No planner is running, so no plan is made.

      - alert: DensecellStoreNeedsAttention
        expr: max by (kind) (densecell_alert{kind=~"store_.*"}) == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The store has the alert {{ $labels.kind }}. `densecell status` says what to do.

      # Every other kind, so that those of a later release are covered too.
      - alert: DensecellNetworkNeedsAttention
        expr: >-
          max by (network, kind)
          (densecell_alert{kind!~"macro_over_limit|macro_cuts_not_helping|no_planner|store_.*"}) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The network {{ $labels.network }} has the alert {{ $labels.kind }}. `densecell status` says what to do.

      # Cells that are disabled, or whose agent has never come, count on neither side.
      - alert: DensecellMostCellsOffline
        expr: max by (network) (densecell_offline_cells / (densecell_offline_cells + densecell_online_cells)) > 0.5
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: More than half the cells of {{ $labels.network }} that should be serving are off the air.

      - alert: DensecellCellsShort
        expr: max by (network) (densecell_short_cells) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Cells of {{ $labels.network }} under their minimum rate: {{ $value }}."
