title: nginx (nginx-prometheus-exporter, the VTS module, log exporters)
checked_against: nginx/nginx-prometheus-exporter collector/nginx.go
prefixes: [nginx_connections_, nginx_vts_, nginx_exporter_]
exporter: true
programs: [nginx, openresty]
role: proxy
metrics:
  nginx_up: {topic: up, name: up, core: true, combine: min, next_step: Run `nginx -t` and read its error log.}
  nginx_http_requests_total: {topic: requests, name: traffic, core: true}
  nginx_connections_active: {topic: connections, name: connections, core: true}
  nginx_connections_writing: {topic: in_flight, name: requests in flight}
  nginx_connections_reading: {topic: connections, name: connections still sending headers}
  nginx_connections_{accepted,handled}: {kind: traffic, name: new connections, type: counter}
  nginx_http_response_count_total: {topic: requests, name: traffic, core: true}
  nginx_http_response_time_seconds{,_hist}: {kind: latency, unit: seconds}
  nginx_http_upstream_time_seconds{,_hist}: {kind: latency, unit: seconds, outbound: true}
  nginx_vts_server_requests_total: {topic: requests, name: traffic, core: true}
  nginx_vts_server_request_{duration_,}seconds: {kind: latency}
  nginx_vts_upstream_*: {subject: {upstream: backend}, replica: backend, call: {callee: upstream, side: caller}}
  nginx_vts_upstream_requests_total: {topic: requests, name: traffic, core: true}
  nginx_vts_upstream_{request,response}_{duration_,}seconds: {kind: latency, core: true}
  nginx_exporter_*: {kind: bookkeeping, reporter: true}
