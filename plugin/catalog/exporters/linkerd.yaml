title: Linkerd
checked_against: linkerd.io/2/reference/proxy-metrics
metrics:
  response_total:
    topic: requests
    name: traffic
    core: true
    call: &call {callee: [dst_deployment, dst_statefulset, dst_daemonset, dst_service], side: caller}
    when: &outbound
      - {labels: {direction: outbound}, outbound: true}
  request_total: {topic: requests, name: traffic, call: *call, when: *outbound}
  response_latency_ms: {kind: latency, core: true, call: *call, when: *outbound}
  tcp_{open_total,close_total,read_bytes_total,write_bytes_total}: {topic: bytes, name: network traffic}
  tcp_connection_duration_ms: {kind: bookkeeping}
  tcp_open_connections: {topic: in_flight, name: TCP connections}
