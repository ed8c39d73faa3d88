title: The Go runtime
checked_against: the output of client_golang
prefixes: go_
metrics:
  go_{goroutines,goroutine_count}: {topic: in_flight, name: goroutines, next_step: Take a goroutine profile from /debug/pprof/goroutine.}
  go_{memstats_heap_inuse_bytes,memory_used}: {topic: memory, name: heap, next_step: Take a heap profile from /debug/pprof/heap.}
  go_{gc,memstats,memory_classes,cpu_classes,sched,sync,godebug,cgo}_*: {kind: bookkeeping}
  go_info: {kind: bookkeeping, type: info}
  go_sql_{in_use_connections,stats_connections_in_use}:
    topic: pool
    name: pool connections in use
    limit: [go_sql_max_open_connections, go_sql_stats_connections_max_open]
  go_sql_{wait_count,stats_connections_waited_for}: {topic: pool, name: waits for a pool connection, type: counter}
  go_sql_{wait_duration_seconds,stats_connections_blocked_seconds}: {topic: pool, name: time waited for a pool connection, type: counter}
  go_sql_{max_open_connections,stats_connections_max_open}: {topic: reload, name: pool size}
