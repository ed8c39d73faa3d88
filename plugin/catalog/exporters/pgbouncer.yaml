title: PgBouncer (pgbouncer_exporter)
checked_against: prometheus-community/pgbouncer_exporter collector.go
prefixes: pgbouncer_
exporter: true
programs: pgbouncer
metrics:
  pgbouncer_up: {topic: up, name: up, core: true, combine: min}
  pgbouncer_pools_client_waiting_connections: {topic: pool, name: clients waiting for a connection, core: true, combine: sum, next_step: Run SHOW POOLS and SHOW SERVERS on its console.}
  pgbouncer_pools_client_maxwait_seconds: {topic: pool, name: longest wait for a connection}
  pgbouncer_pools_server_active_connections: {topic: pool, name: server connections in use, limit: {metric: pgbouncer_databases_pool_size, on: [job, instance, database]}}
  pgbouncer_pools_client_active_connections: {topic: connections, name: client connections, limit: pgbouncer_config_max_client_connections}
  pgbouncer_stats_{queries_pooled,sql_transactions_pooled}_total: {topic: requests, name: queries, core: true}
  pgbouncer_stats_client_wait_seconds_total: {topic: pool, name: time waited for a connection}
  pgbouncer_stats_queries_duration_seconds_total: {topic: in_flight, name: time in queries, outbound: true}
  pgbouncer_databases_{paused,disabled}: {topic: failed, name: database paused or disabled}
  pgbouncer_{databases_pool_size,config_*}: {topic: reload}
  pgbouncer_version_info: {type: info, version: version}
