title: Linux hosts (node_exporter)
checked_against: the output of node_exporter
prefixes: node_
exporter: true
defaults: {host: true}
metrics:
  node_cpu_seconds_total:
    topic: cpu
    name: CPU
    core: true
    select: mode=~"user|system|iowait|steal"
    next_step: Find the busiest processes with `top`.
    when:
      - {labels: {mode: idle}, name: idle CPU, worse: down}
      - {labels: {mode: iowait}, topic: disk_io, name: CPU waiting for I/O}
      - {labels: {mode: steal}, topic: throttling, name: CPU stolen by the hypervisor}
  node_load1: {topic: cpu, name: load}
  node_load{5,15}: {kind: bookkeeping}
  node_procs_running: {kind: bookkeeping}
  node_procs_blocked: {topic: disk_io, name: processes blocked on I/O}
  node_pressure_cpu_waiting_seconds_total: {topic: throttling, name: time waiting for a CPU, core: true}
  node_pressure_io_{waiting,stalled}_seconds_total: {topic: disk_io, name: time stalled on I/O}
  node_pressure_memory_{waiting,stalled}_seconds_total: {topic: memory, name: time stalled on memory}
  node_cpu_{core,package}_throttles_total: {topic: throttling, name: thermal throttling}
  node_memory_{Active,MemTotal,SwapTotal}_bytes: {kind: bookkeeping}
  node_memory_MemAvailable_bytes:
    topic: memory
    name: free memory
    worse: down
    limit: node_memory_MemTotal_bytes
    core: true
    combine: min
    next_step: Find the largest processes with `ps aux --sort=-rss`.
  node_memory_SwapFree_bytes: {topic: memory, name: free swap, worse: down, limit: node_memory_SwapTotal_bytes}
  node_memory_AnonPages_bytes: {topic: memory, name: memory}
  node_vmstat_{pg,pswp}*: {type: counter}
  node_vmstat_pswp{in,out}: {topic: memory, name: swapping}
  node_vmstat_oom_kill: {topic: oom, name: OOM kills, type: counter, core: true, next_step: "See what was killed with `dmesg -T | grep -i oom`."}
  node_filesystem_avail_bytes:
    topic: disk
    name: free disk
    worse: down
    limit: node_filesystem_size_bytes
    core: true
    select: fstype!~"tmpfs|overlay|squashfs|nsfs|ramfs",mountpoint!~"/(boot|run|snap|var/lib/kubelet)(/.*)?"
    combine: min
    next_step: Find what grew with `du -xh --max-depth=2` on that mount.
  node_filesystem_free_bytes: {topic: disk, name: free disk, worse: down, limit: node_filesystem_size_bytes}
  node_filesystem_files_free: {topic: disk, name: free inodes, worse: down, limit: node_filesystem_files}
  node_filesystem_readonly: {topic: failed, name: file system read-only, next_step: Look for disk errors in `dmesg -T`.}
  node_filesystem_device_error: {kind: errors, name: file system unreadable}
  node_disk_io_time_seconds_total: {topic: disk_io, name: disk busy, core: true, combine: max, next_step: Find the busiest processes with `iotop`.}
  node_disk_io_time_weighted_seconds_total: {topic: disk_io, name: disk queue}
  node_disk_{read,write}_time_seconds_total: {topic: disk_io, name: time in disk I/O}
  node_disk_{read,written}_bytes_total: {topic: bytes, name: disk traffic}
  node_disk_io_now: {kind: bookkeeping}
  node_network_{receive,transmit}_bytes_total: {topic: bytes, name: network traffic}
  node_network_receive_bytes_total: {core: true}
  node_network_{receive,transmit}_{errs,drop}_total: {kind: errors, name: packets lost}
  node_network_carrier_down_changes_total: {topic: network, name: link losses}
  node_netstat_*: {type: counter}
  node_netstat_*_{CurrEstab,Forwarding,MaxConn,Rto*}: {type: gauge}
  node_netstat_Tcp_CurrEstab: {topic: in_flight, name: TCP connections, type: gauge}
  node_netstat_{Tcp_RetransSegs,TcpExt_TCPSynRetrans}: {kind: errors, name: TCP retransmissions}
  node_netstat_TcpExt_Listen{Overflows,Drops}: {topic: connections, name: listen queue overflows, next_step: Find the full listener with `ss -ltn`.}
  node_netstat_Udp_{Rcvbuf,Sndbuf}Errors: {topic: network, name: UDP buffer overflows}
  node_softnet_dropped_total: {topic: network, name: packets dropped by the kernel}
  node_nf_conntrack_entries: {topic: connections, name: tracked connections, limit: node_nf_conntrack_entries_limit}
  node_nf_conntrack_stat_{drop,early_drop,insert_failed}: {topic: network, name: packets dropped by conntrack, type: counter}
  node_filefd_allocated: {topic: descriptors, name: open files, limit: node_filefd_maximum}
  node_processes_pids: {topic: in_flight, name: processes, limit: node_processes_max_processes}
  node_boot_time_seconds: {topic: restarts, name: reboots, type: start_time, core: true}
  node_time_seconds: {type: clock}
  node_timex_sync_status: {kind: errors, name: clock in sync, worse: down}
  node_systemd_unit_state:
    kind: bookkeeping
    when:
      - {labels: {state: failed}, topic: failed, name: unit failed, next_step: Read its log with `journalctl -u UNIT`.}
      - {labels: {state: active, name: '.*\.(service|mount|socket)|'}, topic: up, name: unit active}
  node_systemd_service_restart_total: {topic: restarts, name: unit restarts}
  node_supervisord_state: {kind: unknown, name: supervisord state}
  node_md_disks:
    kind: bookkeeping
    when:
      - {labels: {state: active}, topic: ready, name: active RAID disks}
      - {labels: {state: failed}, topic: failed, name: failed RAID disks}
  node_bonding_active: {topic: ready, name: active bonded links}
  node_edac_uncorrectable_errors_total: {kind: errors, name: memory errors}
  node_hwmon_temp_crit_alarm_celsius: {topic: failed, name: temperature alarm}
  node_nfs_rpc_retransmissions_total: {topic: network, name: NFS retransmissions}
  node_{scrape_collector,textfile}_*: {kind: bookkeeping, reporter: true}
  node_{uname,os}_info: {type: info}
