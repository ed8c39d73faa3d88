title: Envoy
checked_against: envoyproxy/envoy docs/root/configuration/upstream/cluster_manager/cluster_stats.rst
prefixes: envoy_
programs: envoy
metrics:
  envoy_cluster_*:
    subject: {envoy_cluster_name: backend, cluster_name: backend}
    call: {callee: [envoy_cluster_name, cluster_name], side: caller}
  envoy_cluster_manager_*: {subject: {}}
  envoy_*stream_rq{,_xx,_timeout,_retry,_completed}: {type: counter}
  envoy_cluster_upstream_rq{,_xx}: {topic: requests, name: traffic}
  envoy_http_downstream_rq{,_xx}: {topic: requests, name: traffic}
  envoy_{cluster_upstream,http_downstream}_rq_xx: {core: true}
  envoy_{cluster_upstream,http_downstream}_rq_time: {kind: latency, unit: ms, core: true}
  envoy_{cluster_upstream,http_downstream}_rq_active: {topic: in_flight, name: requests in flight}
  envoy_cluster_upstream_rq_{timeout,per_try_timeout,rx_reset,retry}: {kind: errors, name: timeouts and retries, type: counter}
  envoy_cluster_upstream_cx_{connect_fail,connect_timeout,none_healthy}: {kind: errors, name: failed connections, type: counter}
  envoy_cluster_upstream_rq_pending_active: {topic: backlog, name: requests queued at the proxy}
  envoy_cluster_upstream_{rq_pending,cx,cx_pool,rq_retry}_overflow: {topic: pool, name: circuit breaker overflows, type: counter, next_step: Compare the cluster's load with its circuit breakers.}
  envoy_cluster_circuit_breakers_*_open: {topic: pool, name: circuit breaker open}
  envoy_cluster_membership_healthy: {topic: ready, name: healthy hosts, outbound: true, core: true, combine: min}
  envoy_cluster_membership_total: {topic: scaling, name: hosts, type: gauge}
  envoy_cluster_outlier_detection_ejections_active: {topic: failed, name: ejected hosts}
  envoy_cluster_health_check_failure: {kind: errors, name: failed health checks, type: counter}
  envoy_http_downstream_cx_active: {topic: connections, name: connections}
  envoy_listener_downstream_cx_{overflow,overload_reject}: {topic: connections, name: connections refused at the limit, type: counter}
  envoy_server_live: {topic: up, name: live, core: true, combine: min}
  envoy_server_uptime: {topic: restarts, name: restarts, type: uptime}
  envoy_server_memory_allocated: {topic: memory, name: memory, unit: bytes}
