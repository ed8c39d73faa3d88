title: Elasticsearch and OpenSearch (elasticsearch_exporter)
checked_against:
  - prometheus-community/elasticsearch_exporter examples/prometheus/elasticsearch.rules
  - samber/awesome-prometheus-alerts dist/rules/elasticsearch/prometheus-community-elasticsearch-exporter.yml
prefixes: elasticsearch_
exporter: true
programs: [elasticsearch, opensearch]
defaults: {subject: {name: host, cluster: service}}
metrics:
  elasticsearch_cluster_health_up: {topic: up, name: up, core: true, combine: min}
  elasticsearch_cluster_health_status:
    topic: failed
    name: cluster yellow or red
    core: true
    select: color="red"
    next_step: &explain Ask GET _cluster/allocation/explain.
    when:
      - {labels: {color: green}, topic: ready, name: cluster green}
      - {labels: {color: red}, name: cluster red}
      - {labels: {color: yellow}, name: cluster yellow}
  elasticsearch_cluster_health_unassigned_shards: {topic: failed, name: unassigned shards, core: true, next_step: *explain}
  elasticsearch_cluster_health_number_of_{,data_}nodes: {topic: ready, name: nodes, core: true}
  elasticsearch_cluster_health_number_of_pending_tasks: {topic: backlog, name: pending cluster tasks}
  elasticsearch_cluster_health_{relocating,initializing}_shards: {topic: replication, name: shards on the move}
  elasticsearch_jvm_memory_used_bytes: {topic: memory, name: heap, limit: elasticsearch_jvm_memory_max_bytes, core: true}
  elasticsearch_jvm_memory_max_bytes: {kind: bookkeeping}
  elasticsearch_jvm_gc_collection_seconds_sum: {topic: gc, name: GC pauses}
  elasticsearch_jvm_uptime_seconds: {topic: restarts, name: restarts, type: uptime}
  elasticsearch_process_cpu_percent: {topic: cpu, name: CPU, core: true}
  elasticsearch_process_open_files_count: {topic: descriptors, name: open files, limit: elasticsearch_process_max_files_descriptors}
  elasticsearch_thread_pool_rejected_count: {topic: pool, name: rejected tasks, type: counter, core: true, next_step: See what runs with GET _nodes/hot_threads.}
  elasticsearch_thread_pool_queue_count: {topic: backlog, name: queued tasks}
  elasticsearch_thread_pool_active_count: {topic: in_flight, name: busy threads}
  elasticsearch_breakers_tripped: {topic: memory, name: circuit breaker trips, type: counter}
  elasticsearch_filesystem_data_available_bytes: {topic: disk, name: free disk, worse: down, limit: elasticsearch_filesystem_data_size_bytes, core: true, combine: min}
  elasticsearch_indices_{search_query,indexing_index}_total: {topic: requests, name: operations}
  elasticsearch_indices_{search_query,search_fetch,indexing_index}_time_seconds: {topic: in_flight, name: time in operations, type: counter}
  elasticsearch_indices_{fielddata,query_cache}_evictions: {topic: evictions, name: cache evictions, type: counter}
  elasticsearch_clusterinfo_version_info: {type: info, version: version}
