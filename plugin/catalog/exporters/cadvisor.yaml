title: Containers on Kubernetes and Docker (cAdvisor)
checked_against: google/cadvisor docs/storage/prometheus.md
prefixes: [container_, cadvisor_]
exporter: true
defaults:
  subject:
    container_label_com_docker_compose_service: container
    container_label_com_docker_swarm_service_name: container
    name: container
  version: image
  # Without these, a pod's own cgroup and its pause container would be counted beside its containers.
  select: container!="",container!="POD"
metrics:
  container_cpu_usage_seconds_total: {topic: cpu, name: CPU, core: true}
  container_cpu_{user_seconds_total,system_seconds_total,load_average_10s}: {kind: bookkeeping}
  container_cpu_schedstat_runqueue_seconds_total: {topic: throttling, name: time waiting for a CPU}
  container_tasks_state:
    kind: bookkeeping
    when:
      - {labels: {state: stopped}, topic: failed, name: stopped tasks}
  container_cpu_cfs_throttled_{periods,seconds}_total:
    topic: throttling
    name: throttling
    core: true
    next_step: Compare the container's CPU use with its limit.
  container_memory_{working_set_bytes,usage_bytes,rss}:
    topic: memory
    name: memory
    unit: bytes
    limit:
      - container_spec_memory_limit_bytes
      - {metric: kube_pod_container_resource_limits, labels: {resource: memory}, on: [namespace, workload, pod, container]}
  container_memory_working_set_bytes: {core: true}
  container_memory_swap: {topic: memory, name: swapped memory, unit: bytes}
  container_memory_{max_usage_bytes,failures_total}: {kind: bookkeeping}
  container_memory_failcnt: {topic: memory, name: hits of the memory limit, type: counter}
  container_oom_events_total: {topic: oom, name: OOM kills, core: true, next_step: Compare the container's memory with its limit.}
  container_pressure_cpu_{waiting,stalled}_seconds_total: {topic: throttling, name: time waiting for a CPU}
  container_pressure_io_{waiting,stalled}_seconds_total: {topic: disk_io, name: time stalled on I/O}
  container_pressure_memory_{waiting,stalled}_seconds_total: {topic: memory, name: time stalled on memory}
  container_fs_usage_bytes: {topic: disk, name: disk, limit: container_fs_limit_bytes}
  container_fs_{reads,writes}{,_bytes}_total: {topic: disk_io, name: disk I/O}
  container_fs_{io_time,read,write}_seconds_total: {topic: disk_io, name: time in disk I/O}
  container_network_*: {select: ""}
  container_network_{receive,transmit}_{bytes,packets}_total: {topic: bytes, name: network traffic}
  container_network_receive_bytes_total: {core: true}
  container_network_{receive,transmit}_{errors,packets_dropped}_total: {kind: errors, name: packets lost}
  container_file_descriptors: {topic: descriptors, name: open files}
  container_sockets: {topic: in_flight, name: sockets}
  container_threads: {topic: in_flight, name: threads, limit: container_threads_max}
  container_spec_{memory_limit_bytes,cpu_quota}: {topic: scaling, name: resource limit}
  container_start_time_seconds: {topic: restarts, name: restarts, type: start_time}
  container_health_state: {topic: ready, name: health check}
  container_last_seen: {type: clock}
  container_scrape_error: {kind: bookkeeping, reporter: true}
  cadvisor_version_info: {type: info, reporter: true, version: []}
  machine_{cpu_cores,cpu_physical_cores,cpu_sockets,memory_bytes,swap_bytes,scrape_error,nvm_*}: {kind: bookkeeping, host: true, subject: {}}
