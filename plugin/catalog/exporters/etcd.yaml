title: etcd
checked_against: etcd-io/etcd contrib/mixin/alerts/alerts.libsonnet
prefixes: etcd_
programs: etcd
metrics:
  etcd_server_has_leader: {topic: up, name: has a leader, core: true, combine: min, next_step: Check the members with `etcdctl endpoint status --cluster`.}
  etcd_server_leader_changes_seen_total: {topic: failed, name: leader changes, core: true}
  etcd_server_proposals_failed_total: {kind: errors, name: failed proposals}
  etcd_server_proposals_pending: {topic: backlog, name: pending proposals}
  etcd_server_proposals_{committed,applied}_total: {topic: requests, name: proposals, type: counter}
  etcd_server_{slow_apply,slow_read_indexes,heartbeat_send_failures}_total: {kind: saturation, name: slow operations}
  etcd_disk_{wal_fsync,backend_commit}_duration_seconds: {topic: disk_io, name: disk latency, core: true}
  etcd_mvcc_db_total_size_in_bytes: {topic: disk, name: database size, limit: etcd_server_quota_backend_bytes, core: true, next_step: Compact and defragment the database.}
  etcd_network_peer_round_trip_time_seconds: {topic: network, name: round trip to peers}
  etcd_network_peer_{sent,received}_failures_total: {topic: network, name: failures to reach peers}
