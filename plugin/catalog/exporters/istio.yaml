title: Istio
checked_against: istio/istio.io content/en/docs/reference/config/metrics/index.md
prefixes: [istio_, pilot_, galley_, citadel_]
metrics:
  istio_{request,response,tcp}*:
    subject: {destination_workload: service, destination_service_name: service}
    call: {caller: source_workload, callee: [destination_workload, destination_service_name]}
  istio_requests_total: {topic: requests, name: traffic, core: true}
  istio_request_duration_{milli,}seconds: {kind: latency, core: true}
  istio_{request,response}_bytes: {kind: bookkeeping}
  istio_tcp_{sent,received}_bytes_total: {topic: bytes, name: network traffic}
  istio_tcp_connections_opened_total: {kind: traffic, name: new connections}
  pilot_{total_xds_rejects,total_xds_internal_errors,xds_write_timeout}: {kind: errors, name: rejected configuration}
  pilot_proxy_convergence_time: {kind: latency, name: time to push configuration, unit: seconds}
  galley_validation_failed: {kind: errors, name: invalid configuration}
  citadel_server_csr_sign_err_count: {kind: errors, name: failed certificate requests}
