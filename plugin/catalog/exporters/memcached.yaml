title: memcached (memcached_exporter)
checked_against: prometheus/memcached_exporter README.md
prefixes: memcached_
exporter: true
programs: memcached
role: cache
metrics:
  memcached_up: {topic: up, name: up, core: true, combine: min}
  memcached_uptime_seconds: {topic: restarts, name: restarts, type: uptime, core: true}
  memcached_time_seconds: {type: clock, kind: bookkeeping}
  memcached_version: {type: info, version: version}
  memcached_commands_total:
    topic: requests
    name: commands
    core: true
    when:
      - {labels: {command: get, status: miss}, topic: evictions, name: cache misses}
      - {labels: {command: flush}, topic: evictions, name: flushes}
  memcached_current_connections: {topic: connections, name: connections, limit: memcached_max_connections, core: true}
  memcached_connections_{rejected,listener_disabled}_total: {topic: connections, name: connections refused at the limit}
  memcached_accepting_connections: {topic: ready, name: accepting connections}
  memcached_current_bytes: {topic: memory, name: memory, limit: memcached_limit_bytes, core: true}
  memcached_current_items: {kind: unknown, name: items}
  memcached_items_evicted_total: {topic: evictions, name: evictions, core: true, next_step: Compare bytes with limit_maxbytes in its `stats`.}
  memcached_slab_items_outofmemory_total: {topic: memory, name: writes refused for lack of memory}
  memcached_{limit_bytes,max_connections}: {topic: reload}
  memcached_connections_total: {kind: bookkeeping}
  memcached_process_{user_,system_,}cpu_seconds_total: {topic: cpu, name: CPU}
  memcached_process_open_fds: {topic: descriptors, name: open files, limit: memcached_process_max_fds}
  memcached_{read,written}_bytes_total: {topic: bytes, name: network traffic}
  memcached_exporter_*: {kind: bookkeeping, reporter: true}
