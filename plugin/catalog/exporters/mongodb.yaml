title: MongoDB (Percona's mongodb_exporter, with its old and new names)
checked_against: percona/mongodb_exporter exporter/v1_compatibility.go
prefixes: mongodb_
exporter: true
programs: [mongod, mongodb, mongo, mongos]
role: database
metrics:
  mongodb_up: {topic: up, name: up, core: true, combine: min}
  mongodb_{ss_uptime,instance_uptime_seconds,mongod_instance_uptime_seconds}: {topic: restarts, name: restarts, type: uptime}
  mongodb_version_info: {type: info, version: mongodb}
  mongodb_{ss_opcounters,op_counters_total,mongod_op_counters_total}: {topic: requests, name: operations, type: counter, core: true}
  mongodb_{ss_,mongod_,}connections:
    kind: bookkeeping
    when:
      - {labels: {conn_type: current}, topic: connections, name: connections}
      - {labels: {state: current}, topic: connections, name: connections}
      - {labels: {conn_type: available}, topic: connections, name: free connections, worse: down}
      - {labels: {state: available}, topic: connections, name: free connections, worse: down}
      - {labels: {conn_type: active}, topic: in_flight, name: active connections}
  mongodb_ss_connections: {core: true, select: conn_type="current"}
  mongodb_connections: {core: true, select: state="current"}
  mongodb_{ss_globalLock_currentQueue,mongod_global_lock_current_queue}: {topic: locks, name: operations waiting for locks, core: true, next_step: "Find the blocker with db.currentOp({waitingForLock: true})."}
  mongodb_ss_locks_{acquireWaitCount,timeAcquiringMicros}: {topic: locks, name: lock waits, type: counter}
  mongodb_ss_metrics_operation_writeConflicts: {topic: locks, name: write conflicts, type: counter}
  mongodb_{ss_metrics_queryExecutor_scanned*,ss_metrics_queryExecutor_collectionScans*,mongod_metrics_query_executor_total}:
    topic: scans
    name: documents scanned
    type: counter
    core: true
    next_step: Look for COLLSCAN in the slow query log.
  mongodb_{ss_opLatencies_latency,mongod_op_latencies_latency_total}: {topic: in_flight, name: time in operations, unit: us, type: counter}
  mongodb_{ss_asserts,asserts_total,mongod_asserts_total}: {kind: errors, name: assertions, type: counter}
  mongodb_ss_mem_resident: {topic: memory, name: memory, unit: MiB}
  mongodb_memory:
    kind: unknown
    when:
      - {labels: {type: virtual|mapped.*}, kind: bookkeeping}
      - {labels: {type: .*}, topic: memory, name: memory}
  mongodb_ss_wt_cache_bytes_currently_in_the_cache: {topic: memory, name: cache, unit: bytes, limit: mongodb_ss_wt_cache_maximum_bytes_configured}
  mongodb_ss_wt_cache_pages_evicted_by_application_threads: {topic: evictions, name: evictions by queries, type: counter}
  mongodb_ss_wt_concurrentTransactions*_available: {topic: pool, name: free tickets, worse: down}
  mongodb_{ss_metrics_cursor_open,mongod_metrics_cursor_open}: {topic: in_flight, name: open cursors}
  mongodb_mongod_replset_member_replication_lag: {topic: replication, name: replication lag, unit: seconds, core: true, combine: max}
  mongodb_{rs_members_health,mongod_replset_member_health}: {topic: ready, name: member healthy, core: true, combine: min}
  mongodb_{rs_myState,mongod_replset_my_state}: {topic: reload, name: replica set state}
