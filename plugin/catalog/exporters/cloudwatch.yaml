title: Amazon CloudWatch (cloudwatch_exporter and YACE)
checked_against: prometheus/cloudwatch_exporter examples/ApplicationELB.yml
exporter: true
metrics:
  # CloudWatch gives a statistic for each period, so even a `_sum` or a `_count` is a gauge.
  aws_*:
    type: gauge
    subject:
      dbinstance_identifier: service
      dimension_DBInstanceIdentifier: service
      cache_cluster_id: service
      dimension_CacheClusterId: service
      queue_name: queue
      dimension_QueueName: queue
      function_name: service
      dimension_FunctionName: service
      table_name: service
      dimension_TableName: service
      dimension_ServiceName: service
      target_group: backend
      dimension_TargetGroup: backend
      load_balancer: service
      load_balancer_name: service
      dimension_LoadBalancer: service
      dimension_LoadBalancerName: service
      instance_id: host
      dimension_InstanceId: host
      volume_id: volume
      dimension_VolumeId: volume
  aws_*_info: {type: info}
  aws_*cpuutilization_*: {topic: cpu, name: CPU, unit: percent, core: true}
  aws_*_{cpucredit,burst}_balance_*: {topic: throttling, name: burst credits, worse: down}
  aws_*_memory_{utilization,usage_percentage}_*: {topic: memory, name: memory, unit: percent, core: true}
  aws_*_freeable_memory_*: {topic: memory, name: free memory, unit: bytes, worse: down, core: true}
  aws_*_free_storage_space_*: {topic: disk, name: free disk, worse: down, core: true}
  aws_*_{database,curr}_connections_*: {topic: connections, name: connections, core: true}
  aws_*_{replica,replication}_lag_*: {topic: replication, name: replication lag}
  aws_*_status_check_failed*: {topic: failed, name: failed status checks, core: true}
  aws_*_network_{in,out}_*: {topic: bytes, name: network traffic, unit: bytes}
  aws_rds_{read,write}_latency_*: {topic: disk_io, name: disk latency, unit: seconds}
  aws_{rds_disk_queue_depth,ebs_volume_queue_length}_*: {topic: disk_io, name: disk queue}
  aws_elasticache_evictions_*: {topic: evictions, name: evictions}
  aws_*elb_{request_count,httpcode_*_2_xx,httpcode_*_3_xx,httpcode_*_4_xx}_*: {topic: requests, name: traffic}
  aws_*_5{_,}xx*: {kind: errors, core: true}
  aws_*elb_httpcode_*_5_xx_*: {kind: errors, core: true}
  aws_*elb_{target_response_time,latency}_*: {kind: latency, unit: seconds, core: true}
  aws_*elb_healthy_host_count_*: {topic: ready, name: healthy hosts, core: true}
  aws_*elb_un_healthy_host_count_*: {topic: failed, name: unhealthy hosts}
  aws_sqs_*: {queue: [queue_name, dimension_QueueName]}
  aws_sqs_approximate_number_of_messages_visible_*: {topic: backlog, name: messages waiting, core: true}
  aws_sqs_approximate_age_of_oldest_message_*: {topic: backlog, name: age of the oldest message, unit: seconds}
  aws_sqs_number_of_messages_sent_*: {topic: produced, name: messages sent}
  aws_sqs_number_of_messages_{received,deleted}_*: {topic: consumed, name: messages consumed}
  aws_lambda_duration_*: {kind: latency, unit: ms, core: true}
  aws_lambda_invocations_*: {topic: requests, name: invocations}
  aws_lambda_errors_*: {kind: errors, core: true}
  aws_*_{throttles,throttled_requests,throttle_events}_*: {topic: throttling, name: throttled requests, core: true}
  cloudwatch_{exporter_*,requests_total,metrics_requested_total}: {kind: bookkeeping, reporter: true}
  yace_*: {kind: bookkeeping, reporter: true}
