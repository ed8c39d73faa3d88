title: Groups of processes (process-exporter)
checked_against:
  - ncabatoff/process-exporter README.md
  - the output of process-exporter
prefixes: namedprocess_
exporter: true
defaults: {subject: {groupname: process}}
metrics:
  namedprocess_namegroup_cpu{,_user,_system}_seconds_total: {topic: cpu, name: CPU, core: true}
  namedprocess_namegroup_memory_bytes:
    kind: bookkeeping
    core: true
    select: memtype="resident"
    when:
      - {labels: {memtype: resident|}, topic: memory, name: memory}
      - {labels: {memtype: swapped}, topic: memory, name: swapped memory}
  namedprocess_namegroup_num_procs: {topic: up, name: processes, core: true, combine: sum}
  namedprocess_namegroup_num_threads: {topic: in_flight, name: threads}
  namedprocess_namegroup_open_filedesc: {topic: descriptors, name: open files}
  namedprocess_namegroup_worst_fd_ratio:
    topic: descriptors
    name: share of the open-file limit
    core: true
    combine: max
    next_step: See what the process holds open with `ls -l /proc/PID/fd`.
  namedprocess_namegroup_{read,write}_bytes_total: {topic: disk_io, name: disk I/O}
  namedprocess_namegroup_oldest_start_time_seconds: {topic: restarts, name: restarts, type: start_time, core: true}
  namedprocess_namegroup_states:
    kind: bookkeeping
    when:
      # Stopped and traced threads are counted as Other, and those in uninterruptible sleep as Waiting.
      - {labels: {state: other}, topic: failed, name: stopped threads, next_step: "Look for state T in `ps -eo pid,stat,cmd`."}
      - {labels: {state: waiting}, topic: disk_io, name: threads blocked on I/O}
  namedprocess_scrape_*: {kind: bookkeeping, reporter: true}
