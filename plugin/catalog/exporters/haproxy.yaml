title: HAProxy (its own endpoint, and haproxy_exporter)
checked_against: the output of HAProxy
prefixes: haproxy_
programs: haproxy
metrics:
  haproxy_{backend,server}_*:
    subject: {proxy: backend, backend: backend}
    call: {callee: [proxy, backend], side: caller}
  haproxy_server_*: {replica: server}
  haproxy_{frontend,backend,server,process}_*{max,limit}*: {kind: bookkeeping}
  haproxy_up: {topic: up, name: up, core: true, combine: min}
  haproxy_process_start_time_seconds: {topic: restarts, name: restarts or reloads, type: start_time, core: true}
  haproxy_process_build_info: {type: info, version: version}
  haproxy_process_current_connections: {topic: connections, name: connections, limit: haproxy_process_max_connections, core: true}
  haproxy_process_idle_time_percent: {topic: cpu, name: idle CPU, worse: down}
  haproxy_process_{pool_used_bytes,requests_total,connections_total}: {kind: bookkeeping}
  haproxy_{process_max_connections,frontend_limit_sessions,server_limit_sessions}: {topic: reload, name: connection limit}
  haproxy_frontend_http_requests_total: {topic: requests, name: traffic}
  haproxy_{frontend,backend,server}_http_responses_total: {topic: requests, name: traffic}
  haproxy_{frontend,backend}_http_responses_total: {core: true}
  haproxy_frontend_current_sessions: {topic: connections, name: connections, limit: haproxy_frontend_limit_sessions}
  haproxy_frontend_{request_errors,requests_denied,denied_connections,denied_sessions}_total: {kind: errors, name: refused requests}
  haproxy_{frontend,backend,server}_internal_errors_total: {kind: errors, name: internal errors}
  haproxy_{backend,server}_sessions_total: {topic: requests, name: sessions}
  haproxy_backend_current_sessions: {topic: in_flight, name: sessions}
  haproxy_server_current_sessions: {topic: in_flight, name: sessions, limit: haproxy_server_limit_sessions}
  haproxy_{backend,server}_current_queue: {topic: backlog, name: requests queued at the proxy, next_step: Compare the servers' sessions with their maxconn.}
  haproxy_backend_current_queue: {core: true}
  haproxy_{backend,server}_{http_,}{response,total}_time_average_seconds: {kind: latency}
  haproxy_backend_{http_,}response_time_average_seconds: {core: true}
  haproxy_{backend,server}_{http_,}connect_time_average_seconds: {kind: latency, name: time to connect}
  haproxy_{backend,server}_{http_,}queue_time_average_seconds: {topic: backlog, name: time queued at the proxy}
  haproxy_{backend,server}_connection_errors_total: {kind: errors, name: failed connections}
  haproxy_{backend,server}_{response_errors,server_aborts}_total: {kind: errors, name: broken responses}
  haproxy_{backend,server}_{retry,redispatch}_warnings_total: {kind: errors, name: retries}
  haproxy_{backend,server}_client_aborts_total: {kind: errors, name: requests that clients gave up}
  haproxy_server_check_failures_total: {kind: errors, name: failed health checks}
  haproxy_server_check_duration_seconds: {kind: latency, name: health check latency}
  haproxy_{backend,server}_up: {topic: up, name: up}
  haproxy_backend_{active_servers,current_server}: {topic: ready, name: servers up, core: true, combine: min}
  haproxy_{backend,server}_status:
    kind: bookkeeping
    when:
      - {labels: {state: UP|}, topic: up, name: up}
      - {labels: {state: DOWN}, topic: failed, name: marked down, next_step: See why its health check fails on HAProxy's stats page.}
      - {labels: {state: MAINT|DRAIN}, topic: scaling, name: taken out of service}
  haproxy_server_weight: {topic: reload, name: weight}
  haproxy_{backend,server}_{check_last_change,last_session}_seconds: {type: clock}
  haproxy_exporter_*: {kind: bookkeeping, reporter: true}
