title: Spring Boot and Micrometer (HTTP, Tomcat, HikariCP, Resilience4j, logging)
checked_against: brettwooldridge/HikariCP src/main/java/com/zaxxer/hikari/metrics/micrometer/MicrometerMetricsTracker.java
prefixes: [hikaricp_, tomcat_, resilience4j_]
metrics:
  http_server_requests_seconds: {kind: latency, core: true}
  http_{server,client}_requests_active_seconds: {kind: bookkeeping}
  http_client_requests_seconds: {kind: latency, outbound: true, core: true, call: {callee: [client_name, clientName], side: caller}}
  process_cpu_usage: {topic: cpu, name: CPU, core: true}
  process_files_open_files: {topic: descriptors, name: open files, limit: process_files_max_files}
  process_files_max_files: {topic: reload, name: limit of open files}
  system_{cpu_usage,load_average_1m}: {topic: cpu, name: the host's CPU, host: true}
  system_cpu_count: {kind: bookkeeping}
  hikaricp_{connections_active,active_connections}:
    topic: pool
    name: pool connections in use
    limit: [hikaricp_connections_max, hikaricp_max_connections]
    core: true
    combine: max
    next_step: &held Look for slow queries, or set leakDetectionThreshold to see who holds them.
  hikaricp_{connections_pending,pending_threads}: {topic: pool, name: threads waiting for a connection, core: true, next_step: *held}
  hikaricp_{connections_idle,idle_connections}: {topic: pool, name: idle pool connections, worse: down}
  hikaricp_connection{s,}_timeout_total: {topic: pool, name: pool timeouts, next_step: *held}
  hikaricp_connections_acquire_seconds: {topic: pool, name: time to get a connection}
  hikaricp_connections_usage_seconds: {kind: latency, name: time that a connection is held, outbound: true}
  hikaricp_{connections_max,max_connections}: {topic: reload, name: pool size}
  hikaricp_connections: {kind: bookkeeping}
  jdbc_connections_active: {topic: pool, name: pool connections in use, limit: jdbc_connections_max}
  tomcat_threads_busy{,_threads}: {topic: pool, name: busy threads, limit: tomcat_threads_config_max_threads, core: true, combine: max}
  tomcat_connections_current{,_connections}: {topic: connections, name: connections, limit: tomcat_connections_config_max_connections}
  tomcat_global_error_total: {kind: errors}
  executor_queued{,_tasks}: {topic: backlog, name: queued tasks}
  executor_active{,_threads}: {topic: pool, name: busy threads, limit: executor_pool_max_threads}
  executor_{pool_*,queue_remaining*,completed*}: {kind: bookkeeping}
  logback_events_total: &logged
    kind: bookkeeping
    when:
      - {labels: {level: error|fatal}, kind: errors, name: logged errors}
  log4j2_events_total: *logged
  resilience4j_circuitbreaker_*: {call: {callee: name, side: caller}, outbound: true}
  resilience4j_circuitbreaker_state:
    kind: bookkeeping
    when:
      - {labels: {state: open|forced_open|half_open}, kind: errors, name: circuit breaker open, outbound: true}
  resilience4j_circuitbreaker_{failure_rate,not_permitted_calls_total}: {kind: errors}
  resilience4j_bulkhead_available_concurrent_calls: {topic: pool, name: free bulkhead slots, worse: down}
