title: The kubelet
checked_against: kubernetes/kubernetes pkg/kubelet/metrics/collectors/volume_stats.go
prefixes: [kubelet_, prober_]
metrics:
  kubelet_*: {host: true}
  kubelet_volume_stats_*: {host: false, subject: {persistentvolumeclaim: volume}}
  kubelet_volume_stats_{capacity_bytes,inodes}: {kind: bookkeeping}
  kubelet_volume_stats_available_bytes: {topic: disk, name: free volume space, worse: down, limit: kubelet_volume_stats_capacity_bytes, core: true, combine: min, next_step: "Expand the claim, or find what grew on it."}
  kubelet_volume_stats_used_bytes: {topic: disk, name: volume space, limit: kubelet_volume_stats_capacity_bytes}
  kubelet_volume_stats_inodes_free: {topic: disk, name: free inodes, worse: down, limit: kubelet_volume_stats_inodes}
  kubelet_evictions: {topic: evictions, name: pod evictions, type: counter}
  kubelet_pleg_relist_duration_seconds: {kind: saturation, name: container runtime latency}
  kubelet_runtime_operations_errors_total: {kind: errors, name: container runtime errors}
  prober_probe_total:
    kind: bookkeeping
    when:
      - {labels: {result: failed, probe_type: Liveness|Readiness}, kind: errors, name: failed health probes}
