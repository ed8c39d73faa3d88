title: gRPC (go-grpc-prometheus and its ports, and gRPC's own OpenTelemetry metrics)
checked_against: grpc-ecosystem/go-grpc-prometheus server_metrics.go
metrics:
  grpc_client_*: {outbound: true, call: {callee: [grpc_target, grpc_service], side: caller}}
  grpc_{server,client}_handled_total: {topic: requests, name: traffic, core: true}
  grpc_{server,client}_handling_seconds:
    kind: latency
    core: true
    when:
      # A stream lasts as long as its client likes.
      - {labels: {grpc_type: .*stream}, kind: bookkeeping}
  grpc_{server_call,client_call,client_attempt}_duration: {kind: latency, core: true}
  grpc_{server,client}_{started,msg_received,msg_sent}_total: {kind: bookkeeping}
