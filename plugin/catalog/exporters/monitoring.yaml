title: Prometheus, Alertmanager, Grafana, the OpenTelemetry Collector and Foreshock
checked_against: the output of Prometheus and Alertmanager
prefixes: [prometheus_, alertmanager_, grafana_, otelcol_, thanos_]
exporter: true
programs: [prometheus, alertmanager, grafana, otelcol, otel-collector]
defaults: {reporter: true}
metrics:
  # These follow trouble, or our own queries.
  alerts{,_for_state}: {kind: bookkeeping, type: clock}
  grafana_alerts: {kind: bookkeeping, type: clock}
  foreshock{_,:}*: {kind: bookkeeping, type: clock}
  prometheus_{engine,http,notifications,template}_*: {kind: bookkeeping, type: clock}
  prometheus_{rule_group_last_evaluation_samples,tsdb_head_min_time*,tsdb_head_max_time*}: {kind: bookkeeping, type: clock}
  alertmanager_{alerts,notification,http,dispatcher,marked,nflog,silences_query}*: {kind: bookkeeping, type: clock}
  net_conntrack_*: {kind: bookkeeping, type: clock}
  prometheus_tsdb_head_series: {topic: memory, name: active series}
  prometheus_rule_evaluation_failures_total: {kind: errors, name: failed rule evaluations}
  prometheus_remote_storage_samples_pending: {topic: backlog, name: samples waiting for remote write}
  prometheus_config_last_reload_successful: {kind: errors, name: last reload succeeded, worse: down}
  otelcol_exporter_queue_size: {topic: backlog, name: batches waiting to be exported, limit: otelcol_exporter_queue_capacity}
  otelcol_{exporter_send_failed,receiver_refused}_*: {kind: errors, name: telemetry lost}
  thanos_*_failures_total: {kind: errors}
