title: The JVM (client_java, JMX exporter, Micrometer, OpenTelemetry)
checked_against: open-telemetry/semantic-conventions model/jvm/metrics.yaml
prefixes: [jvm_, jmx_]
metrics:
  jvm_memory_{used,used_bytes,bytes_used,used_after_last_gc}:
    topic: memory
    name: heap
    unit: bytes
    limit: [jvm_memory_max_bytes, jvm_memory_bytes_max, jvm_memory_limit_bytes]
    next_step: See what fills it with `jcmd PID GC.class_histogram`.
    when:
      # The young generation fills and empties all the time.
      - {labels: {id: .*(eden|survivor|young).*}, kind: bookkeeping}
      - {labels: {jvm_memory_pool_name: .*(eden|survivor|young).*}, kind: bookkeeping}
      - {labels: {area: nonheap}, name: memory outside the heap}
      - {labels: {jvm_memory_type: non_heap}, name: memory outside the heap}
  jvm_memory_{used_bytes,bytes_used}: {core: true, combine: max, select: 'area="heap",id!~".*(Eden|Survivor).*"'}
  jvm_memory_{max_bytes,bytes_max,pool_*}: {kind: bookkeeping}
  jvm_gc_live_data_size_bytes: {topic: memory, name: heap after GC, limit: jvm_gc_max_data_size_bytes}
  jvm_memory_usage_after_gc*: {topic: memory, name: heap after GC, unit: ratio}
  jvm_gc_{pause_seconds,collection_seconds,duration}: {topic: gc, name: GC pauses, core: true, next_step: Compare the heap after GC with its maximum.}
  jvm_gc_overhead{,_percent}: {topic: gc, name: share of time in GC, unit: ratio}
  jvm_threads_{live,live_threads,current}: {topic: in_flight, name: threads}
  jvm_thread_count: {topic: in_flight, name: threads, type: gauge}
  jvm_threads_{states,states_threads,state}:
    kind: bookkeeping
    when:
      - {labels: {state: blocked}, topic: locks, name: blocked threads, next_step: &dump Take a thread dump with `jcmd PID Thread.print`.}
  jvm_threads_deadlocked{,_monitor,_threads}: {topic: locks, name: deadlocked threads, next_step: *dump}
  jvm_cpu_{time,recent_utilization}: {topic: cpu, name: CPU}
  jvm_cpu_count: {kind: bookkeeping}
  jmx_*: {kind: bookkeeping, reporter: true}
