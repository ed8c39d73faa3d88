title: PostgreSQL (postgres_exporter, and OpenTelemetry's receiver)
checked_against: the output of postgres_exporter
prefixes: [pg_, postgres_exporter_]
exporter: true
programs: [postgres, postgresql, postmaster, pg]
role: database
metrics:
  pg_up: {topic: up, name: up, core: true, combine: min, next_step: Run `pg_isready` and read the server's log.}
  pg_{postmaster_start_time_seconds,process_start_time_seconds}: {topic: restarts, name: restarts, type: start_time}
  pg_static: {kind: bookkeeping, type: info, version: short_version}
  pg_locks_count:
    topic: locks
    name: exclusive locks
    type: gauge
    core: true
    select: mode=~"accessexclusivelock|exclusivelock|sharelock|sharerowexclusivelock"
    combine: sum
    next_step: &blocked "Find the blocker: SELECT pid, pg_blocking_pids(pid), query FROM pg_stat_activity WHERE wait_event_type = 'Lock'."
    when:
      # Every running query holds these, so they count queries.
      - {labels: {mode: accesssharelock|rowsharelock|rowexclusivelock}, topic: in_flight, name: locks of running queries}
      # Autovacuum takes the first, and serializable transactions the second. Neither blocks a query.
      - {labels: {mode: shareupdateexclusivelock|sireadlock}, kind: bookkeeping}
  pg_stat_activity_count:
    topic: connections
    name: connections
    type: gauge
    limit: pg_settings_max_connections
    next_step: &connected "See who holds them: SELECT usename, application_name, state, count(*) FROM pg_stat_activity GROUP BY 1, 2, 3."
    when:
      - {labels: {wait_event_type: Lock}, topic: locks, name: queries waiting for locks, next_step: *blocked}
      - {labels: {state: active}, topic: in_flight, name: running queries}
      - {labels: {state: idle in transaction.*}, name: connections idle in a transaction}
      - {labels: {state: disabled|fastpath function call}, kind: bookkeeping}
  pg_stat_activity_max_tx_duration:
    kind: latency
    name: longest transaction
    unit: seconds
    when:
      - {labels: {wait_event_type: Lock}, topic: locks, name: longest wait for a lock, next_step: *blocked}
      - {labels: {state: idle in transaction.*}, topic: locks, name: longest idle transaction, next_step: "Find the session with SELECT pid, xact_start, query FROM pg_stat_activity WHERE state LIKE 'idle in%'."}
      - {labels: {state: idle|disabled|fastpath function call}, kind: bookkeeping}
  pg_long_running_transactions_oldest_timestamp_seconds: {kind: latency, name: longest transaction, type: gauge}
  pg_stat_database_{sessions*,checksum_failures,xact_*,blks_*,tup_*,deadlocks,conflicts*,temp_*,*_time}: {type: counter}
  pg_stat_{database,bgwriter,checkpointer}_{stats_reset,checksum_last_failure}: {type: clock}
  pg_stat_database_numbackends: {topic: connections, name: connections, limit: pg_settings_max_connections, core: true, combine: sum, next_step: *connected}
  pg_stat_database_xact_commit: {topic: requests, name: commits, core: true}
  pg_stat_database_xact_rollback: {kind: errors, name: rollbacks, core: true}
  pg_stat_database_deadlocks: {kind: errors, name: deadlocks, core: true, next_step: The server's log names the queries of each deadlock.}
  pg_stat_database_conflicts: {kind: errors, name: queries cancelled by recovery}
  pg_stat_database_checksum_failures: {kind: errors, name: checksum failures}
  pg_stat_database_sessions_{fatal,killed}: {kind: errors, name: sessions ended by force}
  pg_stat_database_tup_returned:
    topic: scans
    name: rows read
    core: true
    # The row of datid 0 is for the catalogs that all databases share, which every new connection reads.
    when: &shared [{labels: {datid: "0"}, kind: bookkeeping}]
    next_step: &scanned "Look for a missing index: SELECT relname, seq_tup_read FROM pg_stat_user_tables ORDER BY 2 DESC."
  pg_stat_database_tup_{fetched,inserted,updated,deleted}: {kind: traffic, name: rows}
  pg_stat_database_tup_fetched: {name: rows fetched, when: *shared}
  pg_stat_database_tup_{inserted,updated,deleted}: {name: rows written, when: *shared}
  pg_stat_database_blks_read: {topic: disk_io, name: blocks read from disk, when: *shared}
  pg_stat_database_blk_{read,write}_time: {topic: disk_io, name: time in disk I/O, unit: ms, when: *shared}
  pg_stat_database_temp_bytes: {topic: disk_io, name: temporary files, next_step: Look for large sorts and hashes with log_temp_files.}
  pg_stat_database_active_time{,_seconds}: {topic: in_flight, name: time in queries, type: counter}
  pg_stat_database_active_time: {unit: ms}
  pg_stat_user_tables_{seq_*,idx_*,n_tup_*,*vacuum_count,*analyze_count}: {type: counter}
  pg_stat_user_tables_last_*: {type: clock}
  pg_stat_user_tables_seq_tup_read: {topic: scans, name: rows read by sequential scans, next_step: *scanned}
  pg_stat_user_tables_seq_scan: {topic: scans, name: sequential scans, next_step: *scanned}
  pg_stat_statements_seconds_total: {topic: in_flight, name: time in a statement}
  pg_database_size_bytes: {topic: disk, name: database size}
  pg_wal_size_bytes: {topic: disk, name: WAL size, next_step: Look for an inactive slot in pg_replication_slots.}
  pg_stat_archiver_failed_count: {kind: errors, name: failed WAL archiving, type: counter}
  pg_stat_bgwriter_checkpoints_req_total: {topic: disk_io, name: forced checkpoints}
  pg_replication_lag{,_seconds}: {topic: replication, name: replication lag, unit: seconds, core: true, combine: max}
  pg_{stat_replication,replication_slots}_pg_{wal_lsn,xlog_location}_diff: {topic: replication, name: replication lag, unit: bytes}
  pg_replication_{slots_active,slot_slot_is_active}: {topic: consumers, name: replication slot active}
  pg_replication_is_replica: {topic: reload, name: role as a replica}
  pg_settings_*: {topic: reload}
  pg_{exporter,scrape}_*: {kind: bookkeeping, reporter: true}
  postgres_exporter_*: {kind: bookkeeping, reporter: true}
  postgresql_backends: {topic: connections, name: connections, limit: postgresql_connection_max, next_step: *connected}
  postgresql_commits: {topic: requests, name: commits}
  postgresql_{rollbacks,deadlocks}: {kind: errors}
  postgresql_sequential_scans: {topic: scans, name: sequential scans, next_step: *scanned}
