# A Prometheus config for the shipped unit or image. `DvnWorkerDown` in alerts.yml looks for this job's name.
global:
  scrape_interval: 30s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: compliance-dvn
    static_configs:
      # From another container, use the worker's container name. With `listen` in the worker's config, use that address.
      - targets: ["127.0.0.1:9386"]
    # With `listen` and a token under [api]:
    # authorization: { credentials_file: /etc/prometheus/compliance-dvn.token }
