title: Kafka brokers and clients (JMX exporter, Micrometer)
checked_against: prometheus/jmx_exporter example_configs/kafka-2_0_0.yml
prefixes: [kafka_server_, kafka_controller_, kafka_network_, kafka_log_, kafka_cluster_, kafka_coordinator_]
programs: kafka
metrics:
  kafka_server_replicamanager_{underreplicatedpartitions,underminisrpartitioncount,offlinereplicacount}: {topic: failed, name: under-replicated partitions, core: true}
  kafka_server_replicamanager_isrshrinks: {topic: replication, name: replicas falling out of sync}
  kafka_server_replicafetchermanager_maxlag: {topic: replication, name: replication lag}
  kafka_controller_kafkacontroller_offlinepartitionscount: {topic: failed, name: offline partitions, core: true}
  kafka_controller_kafkacontroller_activecontrollercount: {topic: ready, name: active controllers, core: true, combine: sum}
  kafka_controller_controllerstats_uncleanleaderelections: {topic: failed, name: unclean leader elections}
  kafka_server_brokertopicmetrics_messagesin: {topic: produced, name: messages produced, queue: topic, core: true}
  kafka_server_brokertopicmetrics_bytes{in,out}: {topic: bytes, name: network traffic, unit: bytes}
  kafka_server_brokertopicmetrics_failed{produce,fetch}requests: {kind: errors, name: failed requests}
  kafka_server_kafkarequesthandlerpool_requesthandleravgidle*: {topic: pool, name: idle request handlers, worse: down}
  kafka_network_requestchannel_requestqueuesize: {topic: backlog, name: queued requests}
  kafka_network_requestmetrics_totaltimems:
    kind: bookkeeping
    unit: ms
    when:
      - {labels: {request: Produce}, kind: latency}
  kafka_log_log_size: {topic: disk, name: log size, unit: bytes}
  kafka_consumer_fetch_manager_records_lag{,_max}: {topic: backlog, name: consumer lag, queue: topic}
  kafka_consumer_fetch_manager_records_consumed_total: {topic: consumed, name: messages consumed, queue: topic}
  kafka_consumer_coordinator_{,failed_}rebalance_total: {kind: errors, name: rebalances}
  kafka_producer_{,topic_}record_send_total: {topic: produced, name: messages produced, queue: topic}
  kafka_producer_{,topic_}record_error_total: {kind: errors, name: failed sends, outbound: true}
  kafka_producer_request_latency_{avg,max}: {kind: latency, unit: ms, outbound: true}
