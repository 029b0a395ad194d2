# The whole pipeline on one machine, fed by the simulator. See docs/deploy.md.
name: tomostream

x-tomostream: &tomostream
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-worker: &worker
  <<: *tomostream
  restart: unless-stopped
  stop_grace_period: 1m
  env_file:
    - { path: .env, required: false } # the addresses and keys of your own receivers
  environment:
    TOMOSTREAM_KAFKA_BOOTSTRAP: kafka:19092
    TOMOSTREAM_ALERTMANAGER_URL: http://alertmanager:9093
    TOMOSTREAM_TOKEN: &token ${TOMOSTREAM_TOKEN:?put a password for the page and the metrics in .env}
  volumes: ["${TOMOSTREAM_SITES:-demo}:/config:ro"]
  depends_on:
    kafka: { condition: service_healthy }
    setup: { condition: service_completed_successfully }
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8660/healthz', timeout=5)"]
    interval: 15s
    timeout: 10s
    start_period: 1m

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_LISTENERS: STACK://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: STACK://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: STACK:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 20s
      timeout: 20s
      start_period: 2m

  # Puts the simulator's config in the demo volume, with Alertmanager as its receiver.
  setup:
    <<: *tomostream
    entrypoint: [sh, -ec]
    command:
      - |
        tomostream demo --write /tmp/demo --minutes 1
        cp /tmp/demo/*.csv /tmp/demo/sites.toml /config/
        printf '\n[[notify]]\ntype = "alertmanager"\npublic_address = "http://127.0.0.1:9093/"\n' >> /config/sites.toml
    volumes: ["demo:/config"]

  # Any worker's page shows every site, so only this one is published.
  worker:
    <<: *worker
    ports: ["127.0.0.1:8660:8660"]

  extra-worker: *worker

  simulator:
    <<: *tomostream
    restart: unless-stopped
    entrypoint: [sh, -c]
    command: ["tomostream demo --emit | tomostream send /config/sites.toml -"]
    environment:
      TOMOSTREAM_KAFKA_BOOTSTRAP: kafka:19092
    volumes: ["demo:/config:ro"]
    depends_on:
      worker: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    secrets: [tomostream_token]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
      interval: 15s
      start_period: 1m

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./deploy/alertmanager:/etc/alertmanager:ro", "alertmanager:/alertmanager"]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9093/-/ready"]
      interval: 15s
      start_period: 1m

  grafana:
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: *token
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/tomostream.json
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 15s
      start_period: 1m

secrets:
  tomostream_token:
    environment: TOMOSTREAM_TOKEN

volumes:
  alertmanager:
  demo:
  grafana:
  kafka:
  prometheus:
