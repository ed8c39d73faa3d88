title: MySQL and MariaDB (mysqld_exporter)
checked_against: prometheus/mysqld_exporter collector/global_status.go
prefixes: [mysql_, mysqld_exporter_]
exporter: true
programs: [mysql, mysqld, mariadb, mariadbd]
role: database
metrics:
  mysql_up: {topic: up, name: up, core: true, combine: min, next_step: Run `mysqladmin ping` and read the server's error log.}
  mysql_version_info: {type: info, version: version}
  # SHOW GLOBAL STATUS declares no types.
  mysql_global_status_{questions,queries,slow_*,connections,aborted_*,access_denied_errors,bytes_*,created_*,select_*,sort_*,table_locks_*,table_open_cache_*,opened_*,threads_created,handler_*,rows_*,key_read*,key_write*,binlog_*,busy_time,cpu_time,empty_queries}: {type: counter}
  mysql_global_status_innodb_{data_read*,data_writ*,data_fsyncs,row_lock_waits,row_lock_time,deadlocks,log_w*,os_log_written,os_log_fsyncs,pages_*,dblwr_*,buffer_pool_read*,buffer_pool_write_requests,buffer_pool_wait_free,lsn_*}: {type: counter}
  mysql_global_status_uptime: {topic: restarts, name: restarts, type: uptime, core: true}
  mysql_global_status_uptime_since_flush_status: {type: clock}
  mysql_global_status_{questions,queries}: {topic: requests, name: queries}
  mysql_global_status_questions: {core: true}
  mysql_global_status_commands_total:
    kind: bookkeeping
    when:
      - {labels: {command: select|insert|update|delete|commit|}, kind: traffic, name: statements}
      - {labels: {command: rollback}, kind: errors, name: rollbacks}
      - {labels: {command: lock_tables}, topic: locks, name: LOCK TABLES statements, next_step: &blocked Find the blocker with SHOW FULL PROCESSLIST and sys.innodb_lock_waits.}
      - {labels: {command: alter_table|drop_index|create_index|drop_table|rename_table}, topic: reload, name: schema changes}
  mysql_global_status_threads_connected:
    topic: connections
    name: connections
    limit: mysql_global_variables_max_connections
    core: true
    combine: max
    next_step: &connected See who holds them with SHOW PROCESSLIST.
  mysql_global_status_threads_running: {topic: in_flight, name: running queries, core: true, next_step: See what runs with SHOW FULL PROCESSLIST.}
  mysql_global_status_max_used_connections{,_time}: {kind: bookkeeping}
  mysql_global_status_connection_errors_total:
    kind: errors
    name: connection errors
    when:
      - {labels: {error: max_connections}, topic: connections, name: connections refused at the limit, next_step: *connected}
  mysql_global_status_aborted_connects: {kind: errors, name: failed connections}
  mysql_global_status_slow_queries: {kind: latency, name: slow queries, core: true, next_step: Read the slow query log.}
  mysql_global_status_innodb_row_lock_current_waits: {topic: locks, name: queries waiting for row locks, core: true, next_step: *blocked}
  mysql_global_status_{innodb_row_lock_waits,table_locks_waited}: {topic: locks, name: lock waits, core: true, next_step: *blocked}
  mysql_global_status_innodb_row_lock_time: {topic: locks, name: time waited for row locks, unit: ms, next_step: *blocked}
  mysql_{global_status_innodb_deadlocks,info_schema_innodb_metrics_lock_lock_deadlocks}: {kind: errors, name: deadlocks, next_step: Read the last one in SHOW ENGINE INNODB STATUS.}
  mysql_info_schema_innodb_metrics_lock_lock_timeouts: {topic: locks, name: lock wait timeouts, next_step: *blocked}
  mysql_info_schema_{processlist_threads,threads,processlist_seconds,threads_seconds}:
    kind: bookkeeping
    when:
      - {labels: {state: .*lock.*}, topic: locks, name: queries waiting for locks, next_step: *blocked}
  mysql_global_status_handlers_total:
    kind: bookkeeping
    core: true
    select: handler="read_rnd_next"
    when:
      - {labels: {handler: read_rnd_next}, topic: scans, name: rows read by table scans, next_step: &scanned Look for a missing index with EXPLAIN on the slowest queries.}
      - {labels: {handler: read_next}, topic: scans, name: rows read by index scans, next_step: *scanned}
  mysql_global_status_innodb_row_ops_total:
    kind: traffic
    name: rows written
    when:
      - {labels: {operation: read}, topic: scans, name: rows read, next_step: *scanned}
  mysql_global_status_rows_read: {topic: scans, name: rows read, next_step: *scanned}
  mysql_global_status_{select_scan,select_full_join}: {topic: scans, name: full scans, next_step: *scanned}
  mysql_global_status_{created_tmp_disk_tables,sort_merge_passes}: {topic: disk_io, name: sorts and temporary tables on disk}
  mysql_global_status_innodb_buffer_pool_read_requests: {kind: traffic, name: pages read}
  mysql_global_status_innodb_buffer_pool_reads: {topic: disk_io, name: pages read from disk}
  mysql_global_status_innodb_{log_waits,buffer_pool_wait_free}: {topic: disk_io, name: waits for a flush}
  mysql_global_status_innodb_data_pending_{reads,writes,fsyncs}: {topic: disk_io, name: pending disk I/O}
  mysql_global_status_open_files: {topic: descriptors, name: open files, limit: mysql_global_variables_open_files_limit}
  mysql_global_status_bytes_{received,sent}: {topic: bytes, name: network traffic, unit: bytes}
  mysql_global_status_wsrep_{ready,connected,cluster_size}: {topic: ready, name: Galera membership}
  mysql_global_status_wsrep_{local_recv_queue,flow_control_paused}: {topic: replication, name: Galera flow control}
  mysql_slave_status_seconds_behind_{master,source}: {topic: replication, name: replication lag, unit: seconds, core: true, combine: max}
  mysql_slave_status_{slave,replica}_{sql,io}_running: {topic: up, name: replication running, core: true, combine: min, next_step: Read the last error in SHOW REPLICA STATUS.}
  mysql_global_variables_*: {topic: reload}
  mysql_global_variables_{timestamp,gtid_*,pseudo_thread_id,rand_seed*,last_*,warning_count,error_count,identity,insert_id}: {kind: bookkeeping, type: clock}
  mysql_exporter_*: {kind: bookkeeping, reporter: true}
  mysqld_exporter_*: {kind: bookkeeping, reporter: true}
