apiVersion: 1
providers:
  - name: varledger
    folder: varledger
    options:
      path: /etc/grafana/dashboards
