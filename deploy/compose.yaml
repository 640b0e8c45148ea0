# docker compose -f deploy/compose.yaml up --build
# One machine, no logins, and every port on loopback.
name: slant

x-role: &role
  build:
    context: ..
  environment:
    SLANT_KAFKA: kafka:19092
    SLANT_REDIS: redis://redis:6379
    SLANT_KEEP_ARCHIVE: 365d
    SLANT_REFRESH_EVERY: 5m
    SLANT_LOG_FORMAT: json
    SLANT_PAGE_HOSTS: localhost,serve
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 30s
  healthcheck:
    test: [CMD, python3, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9470/healthz', timeout=8)"]
    interval: 30s
    timeout: 10s
    start_period: 30s
  depends_on:
    topic:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

services:
  consume:
    <<: *role
    command: [consume]

  publish:
    <<: *role
    command: [publish]

  serve:
    <<: *role
    command: [serve, --address, "0.0.0.0:9471", --no-token]
    ports: ["127.0.0.1:9471:9471"]

  refit:
    <<: *role
    command: [refit]
    volumes: ["archive:/data"]

  kafka:
    image: apache/kafka:4.1.0
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]

  topic:
    image: apache/kafka:4.1.0
    command: >-
      /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092
      --create --if-not-exists --topic messages --partitions 8
    restart: on-failure
    depends_on: [kafka]

  redis:
    image: redis:7.4
    command: [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    restart: unless-stopped
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["redis:/data"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/slant.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/slant.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/slant.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/slant.json:ro

volumes:
  archive:
  kafka:
  prometheus:
  redis:
