apiVersion: 1
datasources:
  - name: varledger
    uid: varledger
    type: grafana-postgresql-datasource
    url: database:5432
    user: varledger_bi
    jsonData: {database: varledger, sslmode: disable, timescaledb: true}
    secureJsonData:
      password: $__file{/run/secrets/bi_password}
  - name: Prometheus
    uid: prometheus
    type: prometheus
    url: http://prometheus:9090
