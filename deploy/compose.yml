# Everything on one machine, with Flink embedded in the pipeline. Ports are published on loopback only.
#   deploy/make-secrets && docker compose -f deploy/compose.yml up -d
name: varledger

x-varledger: &varledger
  image: varledger:0.1.0
  build: {context: .., dockerfile: deploy/Dockerfile}
  restart: unless-stopped
  init: true
  environment:
    VARLEDGER_KAFKA: kafka:19092
    VARLEDGER_DATABASE_URL_FILE: /run/secrets/database_url
    VARLEDGER_METRICS: 0.0.0.0:9464
  secrets: [database_url]
  volumes: ["varledger:/var/lib/varledger"]
  depends_on: [kafka, database]

services:
  varledger:
    <<: *varledger
    stop_grace_period: 60s

  daily:
    <<: *varledger
    healthcheck: {disable: true}
    command:
      - sh
      - -c
      - while sleep 86400; do varledger archive compact; varledger check --out /var/lib/varledger/check; done

  kafka:
    image: apache/kafka:4.1.2
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]

  database:
    image: timescale/timescaledb:2.19.3-pg17-oss
    restart: unless-stopped
    shm_size: 1g
    environment:
      POSTGRES_USER: varledger
      POSTGRES_PASSWORD_FILE: /run/secrets/database_password
      TIMESCALEDB_TELEMETRY: "off"
    secrets: [database_password, bi_password]
    ports: ["127.0.0.1:5432:5432"]
    volumes:
      - database:/var/lib/postgresql/data
      - ./bi-login.sql:/docker-entrypoint-initdb.d/100_bi_login.sql:ro

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_password
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    secrets: [grafana_password, bi_password]
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

secrets:
  database_url: {file: ./secrets/database_url}
  database_password: {file: ./secrets/database_password}
  bi_password: {file: ./secrets/bi_password}
  grafana_password: {file: ./secrets/grafana_password}

volumes: {varledger: {}, kafka: {}, database: {}, prometheus: {}}
