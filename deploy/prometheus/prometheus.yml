global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: slant
    # By DNS, so that `docker compose up --scale consume=4` is scraped whole.
    dns_sd_configs:
      - names: [consume, publish, refit, serve]
        type: A
        port: 9470
