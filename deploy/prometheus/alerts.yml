# What each alert means, and what to do about it, is in docs/runbook.md.
groups:
  - name: varledger
    rules:
      - alert: VarledgerDown
        expr: absent(varledger_healthy)
        for: 2m
        labels: {severity: page}
        annotations: {summary: "No `varledger run` is being scraped"}
      - alert: VarledgerWorkerDown
        expr: varledger_worker_up == 0
        for: 5m
        labels: {severity: page}
        annotations: {summary: "The {{ $labels.worker }} is down or waiting; /health says why"}
      - alert: VarledgerClockStalled
        expr: time() - varledger_clock_seconds > 600
        for: 5m
        labels: {severity: page}
        annotations: {summary: "No window has closed for 10 minutes"}
      - alert: VarledgerResultsBehind
        expr: varledger_clock_seconds - varledger_stored_until_seconds > 600
        for: 10m
        labels: {severity: page}
        annotations: {summary: "Flink or the writer is over 10 minutes behind the gate"}
      - alert: VarledgerHourNotSettled
        expr: time() - varledger_last_closed_hour_seconds > 8100
        for: 5m
        labels: {severity: page}
        annotations: {summary: "An hour that ended over 15 minutes ago is not settled"}
      - alert: VarledgerInputExpired
        expr: varledger_messages_total{status="expired"} > 0
        labels: {severity: page}
        annotations: {summary: "Kafka deleted input before it was archived"}
      - alert: VarledgerInputLag
        expr: varledger_input_lag_messages > 10000
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: "The gate is behind its input"}
      - alert: VarledgerQuarantine
        expr: increase(varledger_messages_total{status="quarantined"}[15m]) > 0
        labels: {severity: ticket}
        annotations: {summary: "Messages are being quarantined"}
      - alert: VarledgerLateInput
        expr: increase(varledger_messages_total{status="late"}[1h]) > 0
        labels: {severity: ticket}
        annotations: {summary: "Late input has made hours due for replay"}
      - alert: VarledgerRestarts
        expr: increase(varledger_worker_restarts_total[1h]) > 5
        labels: {severity: ticket}
        annotations: {summary: "The {{ $labels.worker }} keeps restarting"}
