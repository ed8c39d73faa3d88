# A demo on this machine's loopback: docker compose up --build
# The simulated shop breaks after five minutes, and then every twenty.
# `docker compose logs -f shop` shows each page. See docs/install.md.
name: foreshock

x-hardened: &hardened
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: [/tmp]

services:
  foreshock:
    <<: *hardened
    build: .
    environment:
      FORESHOCK_PROMETHEUS_URL: http://prometheus:9090
      FORESHOCK_ALERTMANAGER_URLS: http://alertmanager:9093
      FORESHOCK_GRAFANA_URL: http://grafana:3000
      # Outside a demo, use a service account's token.
      FORESHOCK_GRAFANA_USERNAME: admin
      FORESHOCK_GRAFANA_PASSWORD: ${DEMO_PASSWORD:-foreshock}
      FORESHOCK_API_TOKEN: ${DEMO_PASSWORD:-foreshock}
      FORESHOCK_EXTERNAL_URL: http://localhost:9797
    volumes: ["foreshock:/data"]
    ports: ["127.0.0.1:9797:9797"]
    stop_grace_period: 45s

  shop:
    <<: *hardened
    build: .
    init: true
    entrypoint: [python, -m, plugin.demo.exporter, "0.0.0.0:8080"]
    healthcheck: {disable: true}

  prometheus:
    <<: *hardened
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.external-url=http://localhost:9090
    volumes:
      - ./deploy/compose/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/compose/shop.rules.yml:/etc/prometheus/shop.rules.yml:ro
      - ./alert_rules/watch/foreshock.rules.yml:/etc/prometheus/foreshock.rules.yml:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  alertmanager:
    <<: *hardened
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.external-url=http://localhost:9093
      - --cluster.listen-address=
    volumes:
      - ./deploy/compose/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager
    ports: ["127.0.0.1:9093:9093"]

  grafana:
    <<: *hardened
    image: grafana/grafana:12.1.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${DEMO_PASSWORD:-foreshock}
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/foreshock/dashboards/foreshock-incidents.json
    volumes:
      - ./deploy/compose/grafana-datasources.yml:/etc/grafana/provisioning/datasources/foreshock.yml:ro
      - ./deploy/compose/grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/foreshock.yml:ro
      - ./grafana_dashboards/generated:/etc/foreshock/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

volumes:
  foreshock:
  prometheus:
  alertmanager:
  grafana:
