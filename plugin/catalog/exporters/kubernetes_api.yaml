title: The Kubernetes API server, scheduler and controllers
checked_against: kubernetes-monitoring/kubernetes-mixin rules/kube_apiserver-burnrate.libsonnet
prefixes: [apiserver_, workqueue_, rest_client_, authentication_, storage_operation_]
programs: [kube-apiserver, apiserver]
metrics:
  apiserver_request_total: {topic: requests, name: traffic, core: true}
  apiserver_request_duration_seconds: {core: true, select: verb!~"WATCH|CONNECT"}
  apiserver_request_{sli_,}duration_seconds:
    kind: latency
    when:
      - {labels: {verb: WATCH|CONNECT}, kind: bookkeeping}
  apiserver_current_inflight_requests: {topic: in_flight, name: requests in flight}
  apiserver_flowcontrol_current_inqueue_requests: {topic: backlog, name: queued requests}
  apiserver_{flowcontrol_rejected_requests,request_terminations}_total: {kind: errors, name: rejected requests}
  apiserver_admission_webhook_admission_duration_seconds: {kind: latency, name: admission webhook latency, outbound: true}
  apiserver_{storage_objects,storage_size_bytes}: {topic: disk, name: stored objects}
  apiserver_request:burnrate*: {kind: errors, name: slow or failed requests, unit: ratio}
  etcd_request_duration_seconds: {kind: latency, name: etcd latency, outbound: true}
  workqueue_depth: {topic: backlog, name: work queue}
  workqueue_*_seconds: {kind: bookkeeping}
  rest_client_requests_total: {topic: requests, name: API calls, outbound: true}
  rest_client_*: {kind: bookkeeping}
  authentication_{attempts,duration_seconds,token_cache_*}: {kind: bookkeeping}
  storage_operation_duration_seconds: {kind: bookkeeping}
  scheduler_pending_pods: {topic: backlog, name: pods waiting for a node}
