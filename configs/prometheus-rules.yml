# Example alerts, for a job named tradenet that scrapes every daemon's --metrics address every 15 s or sooner.
# The rules aggregate by group, because several members see the same trouble. docs/runbook.md says what to do.
groups:
  - name: tradenet
    rules:
      - alert: TradenetUnknownOrders
        expr: max by (group) (tradenet_open_orders{state="unknown"}) > 0
        labels: {severity: page}
        annotations: {summary: "{{ $labels.group }}: the broker has not accounted for {{ $value }} orders"}

      # No Queen, no majority, no broker, or halted.
      - alert: TradenetNotTrading
        expr: max by (group) (tradenet_trading) == 0
        for: 30s
        labels: {severity: page}
        annotations: {summary: "{{ $labels.group }} is not trading"}

      - alert: TradenetAccountInDoubt
        expr: max by (group, code) (tradenet_alarm{code=~"foreign-orders|queen-conflict|positions-unknown|unpriced"}) == 1
        labels: {severity: page}
        annotations: {summary: "{{ $labels.group }}: {{ $labels.code }}"}

      - alert: TradenetExitInTrouble
        expr: max by (group, code) (tradenet_alarm{code=~"unprotected|orphaned-order"}) == 1
        labels: {severity: page}
        annotations: {summary: "{{ $labels.group }}: {{ $labels.code }}"}

      # When every daemon is down, this is the only rule with anything to go on.
      - alert: TradenetDaemonDown
        expr: up{job="tradenet"} == 0
        for: 1m
        labels: {severity: page}
        annotations: {summary: "{{ $labels.instance }} does not answer"}

      - alert: TradenetCannotFailOver
        expr: max by (group) (tradenet_can_fail_over) == 0
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.group }} would not survive its Queen"}

      - alert: TradenetMemberInTrouble
        expr: max by (group, code) (tradenet_alarm{code=~"member-down|disk-failure|no-arbiter|arbiter-lost"}) == 1
        for: 2m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.group }}: {{ $labels.code }}"}

      - alert: TradenetBackupLags
        expr: max by (group, backup) (tradenet_backup_lag_seconds) > 5
        for: 2m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.group }}: {{ $labels.backup }} is {{ $value }} s behind"}

      # A forced takeover leaps by 1000 epochs, so this counts changes and not the rise.
      - alert: TradenetQueenKeepsChanging
        expr: max by (group) (changes(tradenet_epoch[15m])) > 3
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.group }} keeps changing its Queen"}

      - alert: TradenetSlowCommits
        expr: histogram_quantile(0.99, sum by (group, le) (rate(tradenet_commit_seconds_bucket[5m]))) > 0.05
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.group }}: one commit in a hundred takes {{ $value }} s"}

      - alert: TradenetAlarmsUndelivered
        expr: increase(tradenet_alarm_deliveries_total{outcome="dropped"}[15m]) > 0
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.instance }} gave up on its alarm {{ $labels.hook }}"}
