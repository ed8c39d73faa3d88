title: Kafka topics and consumer groups (kafka_exporter, kafka-lag-exporter)
checked_against: danielqsj/kafka_exporter README.md
prefixes: [kafka_topic_, kafka_consumergroup_]
exporter: true
programs: kafka
metrics:
  kafka_brokers: {topic: ready, name: brokers, core: true, combine: min}
  kafka_consumergroup_*: {subject: {consumergroup: consumer_group, group: consumer_group}, queue: topic}
  kafka_consumergroup_{lag,lag_sum,group_lag,group_max_lag,group_lag_seconds,group_max_lag_seconds}:
    topic: backlog
    name: consumer lag
    type: gauge
    next_step: See its members with `kafka-consumer-groups.sh --describe`.
  kafka_consumergroup_{lag,group_lag}: {core: true, combine: sum}
  kafka_consumergroup_members: {topic: consumers, name: consumers, core: true, combine: max}
  kafka_consumergroup_{current_offset,group_offset}: {topic: consumed, name: messages consumed, type: counter, core: true}
  kafka_consumergroup_current_offset_sum: {kind: bookkeeping, type: clock}
  kafka_topic_partition_current_offset: {topic: produced, name: messages produced, type: counter, queue: topic, core: true}
  kafka_topic_partition_oldest_offset: {type: clock}
  kafka_topic_partition_under_replicated_partition: {topic: failed, name: under-replicated partitions, core: true, combine: sum}
  kafka_topic_partition_in_sync_replica: {topic: ready, name: in-sync replicas}
  kafka_topic_config: {topic: reload}
  kafka_exporter_*: {kind: bookkeeping, reporter: true}
