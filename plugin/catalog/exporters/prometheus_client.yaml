title: What every scraped program reports of itself
checked_against: the output of client_python and client_golang
metrics:
  up: {topic: up, name: up, core: true, combine: min}
  scrape_{duration_seconds,series_added,samples_*,body_size_bytes,response_size_bytes,timeout_seconds,sample_limit}: {kind: bookkeeping, type: info, reporter: true}
  promhttp_*: {kind: bookkeeping, reporter: true}
  process_cpu_seconds_total: {topic: cpu, name: CPU, core: true}
  process_cpu_{user,system}_seconds_total: {kind: bookkeeping}
  process_resident_memory_bytes: {topic: memory, name: memory, core: true}
  process_{virtual_memory_bytes,virtual_memory_max_bytes,heap_bytes}: {kind: bookkeeping}
  process_open_fds:
    topic: descriptors
    name: open files
    limit: process_max_fds
    core: true
    combine: max
    next_step: See what the process holds open with `ls -l /proc/PID/fd`.
  process_max_fds: {topic: reload, name: limit of open files}
  process_start_time_seconds: {topic: restarts, name: restarts, type: start_time, core: true}
  process_restarts: {topic: restarts, name: restarts, next_step: Read the end of the previous run's log.}
  process_network_{receive,transmit}_bytes_total: {kind: bookkeeping}
  python_gc_*: {kind: bookkeeping}
  python_info: {kind: bookkeeping, type: info}
