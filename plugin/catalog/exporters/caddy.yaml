title: Caddy
checked_against: caddyserver/caddy modules/caddyhttp/metrics.go
prefixes: caddy_
programs: caddy
metrics:
  caddy_http_requests_total: {topic: requests, name: traffic, core: true}
  caddy_http_request_duration_seconds: {kind: latency, core: true}
  caddy_http_response_duration_seconds: {kind: latency, name: time to first byte}
  caddy_http_request_errors_total: {kind: errors, core: true}
  caddy_http_requests_in_flight: {topic: in_flight, name: requests in flight}
  caddy_reverse_proxy_upstreams_healthy:
    topic: up
    name: upstream healthy
    subject: {upstream: backend}
    call: {callee: upstream, side: caller}
    core: true
    combine: min
  caddy_config_last_reload_successful: {kind: errors, name: last reload succeeded, worse: down}
