title: Redis and Valkey (redis_exporter)
checked_against: the output of redis_exporter
prefixes: redis_
exporter: true
programs: [redis, redis-server, valkey, valkey-server, keydb]
role: cache
metrics:
  redis_up: {topic: up, name: up, core: true, combine: min, next_step: Run `redis-cli ping` and read the server's log.}
  redis_uptime_in_seconds: {topic: restarts, name: restarts, type: uptime, core: true}
  redis_instance_info: {type: info, version: redis_version}
  redis_commands_processed_total: {topic: requests, name: commands, core: true}
  redis_commands_total:
    kind: traffic
    name: commands
    when:
      - {labels: {cmd: keys|flushall|flushdb|debug|save}, topic: scans, name: blocking commands, next_step: &slow Read `redis-cli slowlog get`.}
      - {labels: {cmd: '(info|ping|config|client|slowlog|latency|select|type|command|memory)(\|.*)?'}, kind: bookkeeping}
  redis_commands_duration_seconds_total:
    topic: cpu
    name: time in commands
    next_step: *slow
    when:
      - {labels: {cmd: '(info|ping|config|client|slowlog|latency|select|type|command|memory)(\|.*)?'}, kind: bookkeeping}
  redis_commands_{failed,rejected}_calls_total: {kind: errors, name: failed commands}
  redis_{errors_total,total_error_replies}: {kind: errors, name: error replies, type: counter}
  redis_errors_total:
    when:
      - {labels: {err: OOM}, topic: memory, name: writes refused for lack of memory}
  redis_slowlog_last_id: {topic: scans, name: slow commands, type: counter, next_step: *slow}
  redis_cpu_{sys,user}_seconds_total: {topic: cpu, name: CPU}
  redis_memory_used_bytes:
    topic: memory
    name: memory
    limit: [redis_memory_max_bytes, redis_config_maxmemory]
    core: true
    next_step: Find what grew with `redis-cli --bigkeys`.
  redis_memory_used_rss_bytes: {kind: bookkeeping}
  redis_memory_max_bytes: {topic: reload, name: maxmemory}
  redis_config_*: {topic: reload}
  redis_evicted_keys_total: {topic: evictions, name: evictions, core: true, next_step: Compare used_memory with maxmemory in `redis-cli info memory`.}
  redis_keyspace_hits_total: {kind: traffic, name: cache hits}
  redis_keyspace_misses_total: {topic: evictions, name: cache misses}
  redis_db_keys: {kind: unknown, name: keys}
  redis_connected_clients: {topic: connections, name: connections, limit: [redis_config_maxclients, redis_max_clients], core: true, next_step: See who holds them with `redis-cli client list`.}
  redis_rejected_connections_total: {topic: connections, name: connections refused at the limit, core: true}
  # Workers that wait for a job in BLPOP are counted here: more is harmless, and none means that they are busy or gone.
  redis_blocked_clients: {kind: unknown, name: clients waiting for work}
  redis_net_{input,output}_bytes_total: {topic: bytes, name: network traffic}
  redis_{key_size,stream_length}: {topic: backlog, name: queue length, queue: [key, stream], core: true, next_step: Check the workers that drain this key.}
  redis_stream_group_{lag,messages_pending}: {topic: backlog, name: stream backlog, queue: stream, subject: {group: consumer_group}}
  redis_stream_group_consumers: {topic: consumers, name: consumers, queue: stream, subject: {group: consumer_group}}
  redis_connected_slaves: {topic: ready, name: connected replicas}
  redis_master_link_up: {topic: ready, name: link to the primary, outbound: true}
  redis_connected_slave_lag_seconds: {topic: replication, name: replication lag}
  redis_loading_dump_file: {topic: failed, name: loading its data}
  redis_{rdb_last_bgsave,aof_last_write,aof_last_bgrewrite}_status: {kind: errors, name: last save succeeded, worse: down}
  redis_aof_delayed_fsync: {topic: disk_io, name: delayed fsyncs, type: counter}
  redis_cluster_{state,slots_ok}: {topic: ready, name: cluster healthy}
  redis_cluster_slots_{fail,pfail}: {topic: failed, name: failed slots}
  redis_{latency_percentiles_usec,commands_latencies_usec}: {kind: bookkeeping}
  redis_client_*_{bytes,disconnections}: {kind: bookkeeping}
  redis_{exporter,target}_*: {kind: bookkeeping, reporter: true}
