global:
  scrape_interval: 15s
rule_files:
  - alerts.yml
scrape_configs:
  - job_name: varledger
    static_configs:
      - targets: ["varledger:9464"]
