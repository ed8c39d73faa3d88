title: RabbitMQ (its Prometheus plugin, and rabbitmq_exporter)
checked_against:
  - rabbitmq/rabbitmq-server deps/rabbitmq_prometheus/metrics.md
  - the output of RabbitMQ's plugin
prefixes: [rabbitmq_, erlang_vm_, erlang_mnesia_]
programs: [rabbitmq, rabbitmq-server, beam.smp]
metrics:
  rabbitmq_{up,running}: {topic: up, name: up, core: true, combine: min}
  rabbitmq_{erlang_uptime_seconds,uptime}: {topic: restarts, name: restarts, type: uptime, core: true}
  rabbitmq_build_info: {type: info, version: rabbitmq_version}
  rabbitmq_{,detailed_}queue_*: {queue: queue}
  rabbitmq_{,detailed_}queue_messages{,_ready}: {topic: backlog, name: messages waiting, next_step: &consumers See the queue's consumers with `rabbitmqctl list_consumers`.}
  rabbitmq_{,detailed_}queue_messages_ready: {core: true, combine: sum}
  rabbitmq_{,detailed_}queue_messages_{unacked,unacknowledged}: {topic: backlog, name: unacknowledged messages, next_step: *consumers}
  rabbitmq_{,detailed_}queue_consumers: {topic: consumers, name: consumers, core: true, combine: sum, next_step: Check the workers that should consume this queue.}
  rabbitmq_{,global_}consumers: {topic: consumers, name: consumers}
  rabbitmq_{,detailed_}queue{,_exchange}_messages_published_total: {topic: produced, name: messages published, core: true}
  rabbitmq_{global_messages_received,channel_messages_published}_total: {topic: produced, name: messages published}
  rabbitmq_{,detailed_}{queue,channel,global}_messages_{delivered,delivered_ack,acked,acknowledged,ack}_total: {topic: consumed, name: messages consumed, queue: queue}
  rabbitmq_{,detailed_}{queue,channel,global}_messages_redelivered_total: {kind: errors, name: redeliveries, queue: queue}
  rabbitmq_{channel,global}_messages_unroutable_{dropped,returned}_total: {kind: errors, name: unroutable messages}
  rabbitmq_global_messages_dead_lettered_{delivery_limit,expired,maxlen,rejected}_total: {kind: errors, name: dead-lettered messages}
  rabbitmq_{alarms_memory_used_watermark,node_mem_alarm}: {topic: memory, name: memory alarm, core: true, next_step: &alarm Publishers are blocked until the alarm clears; see `rabbitmq-diagnostics status`.}
  rabbitmq_{alarms_free_disk_space_watermark,node_disk_free_alarm}: {topic: disk, name: disk alarm, core: true, next_step: *alarm}
  rabbitmq_alarms_file_descriptor_limit: {topic: descriptors, name: file descriptor alarm}
  rabbitmq_{process_resident_memory_bytes,node_mem_used}: {topic: memory, name: memory, unit: bytes, limit: [rabbitmq_resident_memory_limit_bytes, rabbitmq_node_mem_limit], core: true}
  rabbitmq_{resident_memory_limit_bytes,node_mem_limit,disk_space_available_limit_bytes}: {topic: reload}
  rabbitmq_{disk_space_available_bytes,node_disk_free}: {topic: disk, name: free disk, unit: bytes, worse: down}
  rabbitmq_{process_open_fds,fd_used}: {topic: descriptors, name: open files, limit: [rabbitmq_process_max_fds, rabbitmq_fd_available]}
  rabbitmq_connections: {topic: connections, name: connections, core: true}
  rabbitmq_channels: {topic: connections, name: channels}
  rabbitmq_{unreachable_cluster_peers_count,partitions}: {topic: failed, name: unreachable peers}
  rabbitmq_{,detailed_}queue_messages{,_ready,_unacked}_bytes: {kind: bookkeeping}
  rabbitmq_queues: {kind: bookkeeping}
  # Micrometer's names in a client.
  rabbitmq_published_total: {topic: produced, name: messages published}
  rabbitmq_{consumed,acknowledged}_total: {topic: consumed, name: messages consumed}
  rabbitmq_{rejected,failed_to_publish}_total: {kind: errors, name: failed messages}
  rabbitmq_io_*: {kind: bookkeeping}
  erlang_vm_statistics_run_queues_length: {topic: cpu, name: run queue}
  telemetry_scrape_*: {kind: bookkeeping, reporter: true}
