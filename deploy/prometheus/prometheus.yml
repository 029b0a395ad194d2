global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # The rules and the dashboard select this job by its name.
  - job_name: tomostream
    authorization:
      credentials_file: /run/secrets/tomostream_token
    dns_sd_configs:
      - names: [worker, extra-worker]
        type: A
        port: 8660
