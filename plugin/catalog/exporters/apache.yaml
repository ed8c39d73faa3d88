title: Apache httpd (apache_exporter) and PHP-FPM (php-fpm_exporter)
checked_against: Lusitaniae/apache_exporter README.md
prefixes: [apache_, phpfpm_]
exporter: true
programs: [apache, apache2, httpd, php-fpm]
role: proxy
metrics:
  apache_up: {topic: up, name: up, core: true, combine: min}
  apache_uptime_seconds_total: {topic: restarts, name: restarts, type: uptime}
  apache_accesses_total: {topic: requests, name: traffic, core: true}
  apache_duration_ms_total: {topic: in_flight, name: time in requests, type: counter}
  apache_workers:
    topic: pool
    name: busy workers
    core: true
    select: state="busy"
    when:
      - {labels: {state: idle}, name: idle workers, worse: down}
  phpfpm_up: {topic: up, name: up, core: true, combine: min}
  phpfpm_start_since: {topic: restarts, name: restarts, type: uptime}
  phpfpm_accepted_connections: {topic: requests, name: traffic, type: counter, core: true}
  phpfpm_active_processes: {topic: pool, name: busy workers, core: true}
  phpfpm_listen_queue: {topic: backlog, name: requests waiting for a worker, limit: phpfpm_listen_queue_length, core: true}
  phpfpm_max_children_reached: {topic: pool, name: hits of pm.max_children, type: counter}
  phpfpm_slow_requests: {kind: latency, name: slow requests, type: counter}
