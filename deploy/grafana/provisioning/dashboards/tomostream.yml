apiVersion: 1
providers:
  - name: tomostream
    type: file
    options:
      path: /etc/grafana/dashboards
