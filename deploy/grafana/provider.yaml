apiVersion: 1
providers:
  - name: slant
    type: file
    options:
      path: /etc/grafana/dashboards
