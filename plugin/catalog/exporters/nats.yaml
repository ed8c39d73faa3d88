title: NATS and JetStream (prometheus-nats-exporter)
checked_against: nats-io/prometheus-nats-exporter collector/jsz.go
prefixes: [gnatsd_, jetstream_, nats_varz_, nats_connz_]
exporter: true
programs: [nats, nats-server, gnatsd]
metrics:
  gnatsd_varz_{in_msgs,out_msgs,in_bytes,out_bytes,slow_consumers,total_connections}: {type: counter}
  gnatsd_varz_{start,now,config_load_time}: {type: clock}
  gnatsd_varz_start: {topic: restarts, name: restarts, type: start_time}
  gnatsd_varz_in_msgs: {topic: produced, name: messages published, core: true}
  gnatsd_varz_out_msgs: {topic: consumed, name: messages delivered, core: true}
  gnatsd_varz_{in,out}_bytes: {topic: bytes, name: network traffic}
  gnatsd_varz_slow_consumers: {kind: errors, name: slow consumers dropped, core: true}
  gnatsd_varz_connections: {topic: connections, name: connections, limit: gnatsd_varz_max_connections, core: true}
  gnatsd_varz_subscriptions: {topic: consumers, name: subscriptions}
  gnatsd_varz_cpu: {topic: cpu, name: CPU, unit: percent, core: true}
  gnatsd_varz_mem: {topic: memory, name: memory, unit: bytes, core: true}
  gnatsd_varz_max_*: {topic: reload}
  gnatsd_connz_pending_bytes: {topic: backlog, name: bytes waiting for clients}
  nats_varz_{in_msgs,out_msgs,slow_consumers}: {type: counter}
  nats_varz_in_msgs: {topic: produced, name: messages published, core: true}
  nats_varz_out_msgs: {topic: consumed, name: messages delivered, core: true}
  nats_varz_slow_consumers: {kind: errors, name: slow consumers dropped}
  nats_varz_connections: {topic: connections, name: connections, limit: nats_varz_max_connections}
  jetstream_consumer_*: &consumer {subject: {consumer_name: consumer_group}, queue: stream_name}
  nats_{,jetstream_}consumer_*: *consumer
  jetstream_consumer_num_{pending,ack_pending}: &pending {topic: backlog, name: messages waiting, core: true, next_step: See the consumer with `nats consumer info`.}
  nats_{,jetstream_}consumer_num_{pending,ack_pending}: *pending
  jetstream_consumer_num_redelivered: {kind: errors, name: redeliveries}
  jetstream_consumer_delivered_consumer_seq: &consumed {topic: consumed, name: messages consumed, type: counter}
  nats_{,jetstream_}consumer_delivered_consumer_seq: *consumed
  jetstream_consumer_{delivered_stream,ack_floor_stream,ack_floor_consumer}_seq: {type: clock}
  jetstream_stream_last_seq: &produced {topic: produced, name: messages published, type: counter, queue: stream_name}
  nats_{,jetstream_}stream_last_seq: *produced
  jetstream_stream_total_bytes: {topic: disk, name: stream size}
