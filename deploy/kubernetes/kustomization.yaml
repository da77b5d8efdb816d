# Needs the Flink Kubernetes Operator (1.15 or later), the operator's own Kafka and TimescaleDB, and the Secret
# `varledger` that docs/runbook.md describes. Set the brokers here, and the image in the manifests.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [storage.yaml, flink.yaml, pipeline.yaml, daily.yaml]
generatorOptions: {disableNameSuffixHash: true}
configMapGenerator:
  - name: varledger
    literals:
      - VARLEDGER_KAFKA=kafka.example:9093
      - VARLEDGER_KAFKA_SECURITY=SASL_SSL
      - VARLEDGER_KAFKA_USERNAME=varledger
      - VARLEDGER_KAFKA_PASSWORD_FILE=/secrets/kafka-password
      - VARLEDGER_KAFKA_CA_FILE=/secrets/ca.pem
      - VARLEDGER_DATABASE_URL_FILE=/secrets/database-url
      - VARLEDGER_ARCHIVE=/data/archive
      - VARLEDGER_CHECKPOINTS=/data/checkpoints
      - VARLEDGER_FLINK=http://varledger-flink-rest:8081
      - VARLEDGER_FLINK_PYTHON=/opt/varledger/bin/python
      - VARLEDGER_FLINK_SECRETS_FILE=/secrets/kafka-login.properties
      - VARLEDGER_METRICS=0.0.0.0:9464
