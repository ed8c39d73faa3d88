title: OpenTelemetry's semantic conventions, and its host and Kubernetes receivers
checked_against:
  - open-telemetry/semantic-conventions model/database/metrics.yaml
  - open-telemetry/semantic-conventions model/messaging/metrics.yaml
metrics:
  target_info: {kind: bookkeeping, type: info, version: [service_version, service.version]}
  otel_{scope_info,sdk_*}: {kind: bookkeeping, reporter: true}
  http_server_{request_,}duration: {kind: latency, core: true}
  http_server_active_requests: {topic: in_flight, name: requests in flight, type: gauge}
  http_{server,client}_{request,response}_{body_,}size: {kind: bookkeeping}
  http_client_{request_,}duration:
    kind: latency
    outbound: true
    core: true
    call: &client {callee: [peer_service, server_address, net_peer_name], side: caller}
  http_client_{active_requests,open_connections}: {topic: in_flight, name: outbound requests in flight, type: gauge}
  rpc_server_{call_,}duration: {kind: latency, core: true}
  rpc_client_{call_,}duration: {kind: latency, outbound: true, core: true, call: {callee: [peer_service, server_address, net_peer_name, rpc_service], side: caller}}
  rpc_{server,client}_{request_size,response_size,requests_per_rpc,responses_per_rpc}: {kind: bookkeeping}
  db_client_operation_duration:
    kind: latency
    name: database latency
    outbound: true
    core: true
    call: {callee: [peer_service, server_address, db_system_name, db_system], side: caller}
  db_client_{connection_count,connections_usage}:
    topic: pool
    name: pool connections in use
    type: gauge
    core: true
    select: state!="idle",db_client_connection_state!="idle"
    combine: max
    limit: [db_client_connection_max, db_client_connections_max]
    when:
      - {labels: {db_client_connection_state: idle}, name: idle pool connections, worse: down}
      - {labels: {state: idle}, name: idle pool connections, worse: down}
  db_client_connection{,s}_pending_requests: {topic: pool, name: requests waiting for a connection, type: gauge, core: true}
  db_client_connection{,s}_timeouts: {topic: pool, name: pool timeouts}
  db_client_connection{,s}_wait_time: {topic: pool, name: time to get a connection}
  db_client_connection{,s}_{use,create}_time: {kind: latency, name: time with a connection, outbound: true}
  db_client_response_{returned_rows,row_count}: {kind: bookkeeping}
  db_client_connection{,s}_{max,idle_max,idle_min}: {topic: reload, name: pool size, type: gauge}
  messaging_*: {queue: [messaging_destination_name, messaging_destination]}
  messaging_{client_sent,client_published,publish}_messages: {topic: produced, name: messages sent, core: true}
  messaging_{client_consumed,receive,process}_messages: {topic: consumed, name: messages consumed, core: true}
  messaging_process_duration: {kind: latency, name: time to process a message, counts: consumed, core: true}
  messaging_{client_operation,publish}_duration: {kind: latency, name: broker latency, outbound: true}
  system_{cpu,memory,filesystem,disk,network,paging}_*: {host: true, subject: {host_name: host}}
  system_cpu_{time,utilization}:
    topic: cpu
    name: CPU
    when:
      - {labels: {state: idle}, name: idle CPU, worse: down}
      - {labels: {cpu_mode: idle}, name: idle CPU, worse: down}
      - {labels: {state: wait|iowait}, topic: disk_io, name: CPU waiting for I/O}
      - {labels: {state: steal}, topic: throttling, name: CPU stolen by the hypervisor}
  system_cpu_time: {unit: seconds, core: true, select: state!="idle"}
  system_memory_{usage,utilization}:
    topic: memory
    name: memory
    type: gauge
    when:
      - {labels: {state: free|available}, name: free memory, worse: down}
      - {labels: {system_memory_state: free}, name: free memory, worse: down}
      - {labels: {state: cached|buffered|slab.*|inactive}, kind: bookkeeping}
  system_memory_usage: {core: true, select: state="used"}
  system_filesystem_{usage,utilization,inodes_usage}:
    topic: disk
    name: disk
    type: gauge
    when:
      - {labels: {state: free}, name: free disk, worse: down}
      - {labels: {state: reserved}, kind: bookkeeping}
  system_disk_{io_time,weighted_io_time,operation_time}: {topic: disk_io, name: disk busy}
  system_{disk,network}_io: {topic: bytes, name: I/O, unit: bytes}
  system_network_{errors,dropped}: {kind: errors, name: packets lost}
  process_cpu_{time,utilization}: {topic: cpu, name: CPU}
  process_cpu_time: {unit: seconds, core: true}
  process_memory_usage: {topic: memory, name: memory, type: gauge, core: true}
  process_memory_virtual: {kind: bookkeeping}
  process_{open_file_descriptor_count,open_file_descriptors,unix_file_descriptor_count}: {topic: descriptors, name: open files, type: gauge}
  process_{thread_count,threads}: {topic: in_flight, name: threads, type: gauge}
  process_runtime_cpython_memory:
    topic: memory
    name: memory
    when:
      - {labels: {type: vms}, kind: bookkeeping}
  process_{runtime_*_gc_count,context_switches,runtime_cpython_context_switches}: {kind: bookkeeping}
  cpython_gc_*: {kind: bookkeeping}
  k8s_container_restarts: {topic: restarts, name: restarts, core: true}
  k8s_container_ready: {topic: ready, name: readiness, core: true, combine: sum}
  k8s_{deployment_available,statefulset_ready_pods,daemonset_ready_nodes}: {topic: ready, name: available replicas, core: true, combine: max}
  k8s_{deployment_desired,statefulset_desired_pods,hpa_current_replicas,hpa_desired_replicas}: {topic: scaling, name: wanted replicas}
  k8s_node_condition_ready: {topic: ready, name: node ready, host: true}
  k8s_pod_phase: {kind: bookkeeping}
