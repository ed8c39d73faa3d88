title: ingress-nginx
checked_against: kubernetes/ingress-nginx internal/ingress/metric/collectors/socket.go
prefixes: nginx_ingress_controller_
programs: ingress-nginx-controller
metrics:
  nginx_ingress_controller_{requests,request_*,response_*,connect_*,header_*,bytes_sent,ingress_upstream_*}:
    subject: {exported_service: backend, service: backend, ingress: backend}
    call: {callee: [exported_service, service, ingress], side: caller}
  nginx_ingress_controller_requests: {topic: requests, name: traffic, type: counter, core: true}
  nginx_ingress_controller_request_duration_seconds: {kind: latency, core: true}
  nginx_ingress_controller_{response,header}_duration_seconds: {kind: latency}
  nginx_ingress_controller_connect_duration_seconds: {kind: latency, name: time to connect}
  nginx_ingress_controller_config_last_reload_successful: {kind: errors, name: last reload succeeded, worse: down, core: true, combine: min, next_step: The controller's log names the Ingress that it refused.}
  nginx_ingress_controller_success: {topic: reload, name: reloads, type: counter}
  nginx_ingress_controller_errors: {kind: errors, name: failed reloads, type: counter}
  nginx_ingress_controller_nginx_process_connections:
    kind: bookkeeping
    when:
      - {labels: {state: active|}, topic: connections, name: connections}
      - {labels: {state: writing}, topic: in_flight, name: requests in flight}
  nginx_ingress_controller_nginx_process_cpu_seconds_total: {topic: cpu, name: CPU}
  nginx_ingress_controller_nginx_process_resident_memory_bytes: {topic: memory, name: memory}
  nginx_ingress_controller_nginx_process_requests_total: {topic: requests, name: traffic}
  nginx_ingress_controller_ssl_expire_time_seconds: {type: clock}
