title: Span metrics and service graphs (OpenTelemetry Collector, Tempo)
checked_against: open-telemetry/opentelemetry-collector-contrib connector/servicegraphconnector/README.md
prefixes: [traces_service_graph_, traces_spanmetrics_, traces_span_metrics_]
exporter: true
metrics:
  traces_{span_metrics,spanmetrics}_*: &span
    subject: {service_name: service, service: service}
    call: {callee: [peer_service, server_address, net_peer_name], side: caller}
  traces_{span_metrics,spanmetrics}_calls_total: {topic: requests, name: traffic, core: true}
  traces_{span_metrics,spanmetrics}_{duration,latency}: {kind: latency, core: true}
  traces_spanmetrics_latency: {unit: seconds}
  traces_service_graph_request*: {subject: {server: service}, call: {caller: client, callee: server, side: callee}}
  traces_service_graph_request_total: {topic: requests, name: traffic, core: true}
  traces_service_graph_request_failed_total: {kind: errors, core: true}
  traces_service_graph_request_server: {kind: latency, core: true}
  traces_service_graph_request_client: {kind: latency, call: {caller: client, callee: server, side: caller}}
