title: Traefik
checked_against: traefik/traefik pkg/metrics/prometheus.go
prefixes: traefik_
programs: traefik
metrics:
  traefik_{service,router}_*:
    subject: {exported_service: backend, service: backend}
    call: {callee: [exported_service, service], side: caller}
  traefik_{entrypoint,router,service}_requests_total: {topic: requests, name: traffic}
  traefik_{entrypoint,router,service}_request_duration_seconds: {kind: latency}
  traefik_{entrypoint,service}_{requests_total,request_duration_seconds}: {core: true}
  traefik_service_server_up: {topic: up, name: server up, replica: url, core: true, combine: min}
  traefik_service_retries_total: {kind: errors, name: retries}
  traefik_{,entrypoint_}open_connections: {topic: connections, name: connections}
  traefik_{service,router}_open_connections: {topic: in_flight, name: requests in flight}
  traefik_config_reloads_total: {topic: reload, name: reloads, core: true}
  traefik_config_reloads_failure_total: {kind: errors, name: failed reloads}
  traefik_config_last_reload_{success,failure}: {type: clock}
