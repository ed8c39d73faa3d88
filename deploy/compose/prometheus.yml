global:
  scrape_interval: 2s
  evaluation_interval: 2s

rule_files: [shop.rules.yml, foreshock.rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: foreshock
    static_configs:
      - targets: ["foreshock:9797"]

  # One process plays all the services, each under a path of its own.
  - job_name: shop
    static_configs:
      - targets: [frontend, catalog, checkout, cart, pricing, orders, payments, orders-db, cache]
    relabel_configs:
      - {source_labels: [__address__], target_label: service}
      - {source_labels: [__address__], target_label: instance}
      - {source_labels: [__address__], target_label: __metrics_path__, replacement: /$1}
      - {target_label: __address__, replacement: "shop:8080"}
