title: Windows hosts (windows_exporter)
checked_against:
  - prometheus-community/windows_exporter docs/collector.system.md
  - prometheus-community/windows_exporter docs/collector.logical_disk.md
prefixes: windows_
exporter: true
defaults: {host: true}
metrics:
  windows_cpu_time_total:
    topic: cpu
    name: CPU
    unit: seconds
    core: true
    select: mode!="idle"
    when:
      - {labels: {mode: idle}, name: idle CPU, worse: down}
  windows_system_processor_queue_length: {topic: cpu, name: threads waiting for a CPU}
  windows_{memory_available,memory_physical_free,os_physical_memory_free}_bytes: {topic: memory, name: free memory, worse: down, core: true, combine: min}
  windows_memory_committed_bytes: {topic: memory, name: committed memory, limit: windows_memory_commit_limit}
  windows_memory_swap_page_operations_total: {topic: memory, name: swapping}
  windows_logical_disk_free_bytes: {topic: disk, name: free disk, worse: down, limit: windows_logical_disk_size_bytes, core: true, combine: min}
  windows_{logical,physical}_disk_requests_queued: {topic: disk_io, name: disk queue}
  windows_{logical,physical}_disk_idle_seconds_total: {topic: disk_io, name: disk idle, worse: down}
  windows_{logical,physical}_disk_{read,write}_seconds_total: {topic: disk_io, name: time in disk I/O}
  windows_{logical,physical}_disk_{read,write}_bytes_total: {topic: bytes, name: disk traffic}
  windows_net_bytes{,_received,_sent}_total: {topic: bytes, name: network traffic, unit: bytes}
  windows_net_packets_{outbound,received}_{errors,discarded}_total: {kind: errors, name: packets lost}
  windows_tcp_segments_retransmitted_total: {kind: errors, name: TCP retransmissions}
  windows_tcp_connections_established: {topic: in_flight, name: TCP connections}
  windows_service_state:
    kind: bookkeeping
    when:
      - {labels: {state: running}, topic: up, name: service running, next_step: Read the System event log.}
  windows_system_{system_up_time,boot_time_timestamp,boot_time_timestamp_seconds}: {topic: restarts, name: reboots, type: start_time}
  windows_{logical_disk_size,os_visible_memory,memory_physical_total}_bytes: {kind: bookkeeping}
  windows_os_time: {type: clock}
  windows_process_*: {host: false, subject: {process: process}}
  windows_process_cpu_time_total: {topic: cpu, name: CPU, unit: seconds}
  windows_process_working_set{,_private}_bytes: {topic: memory, name: memory}
  windows_process_handles: {topic: descriptors, name: handles}
  windows_iis_requests_total: {topic: requests, name: traffic, host: false, core: true}
  windows_iis_current_connections: {topic: connections, name: connections, host: false}
  windows_iis_current_application_pool_state:
    kind: bookkeeping
    host: false
    when:
      - {labels: {state: running}, topic: up, name: application pool running}
  windows_mssql_genstats_blocked_processes: {topic: locks, name: blocked processes, host: false}
  windows_mssql_locks_{deadlocks,lock_waits}: {topic: locks, name: lock waits, host: false}
  windows_exporter_*: {kind: bookkeeping, reporter: true}
