title: Kubernetes objects (kube-state-metrics)
checked_against:
  - kubernetes/kube-state-metrics internal/store/deployment.go
  - samber/awesome-prometheus-alerts dist/rules/kubernetes/kubestate-exporter.yml
prefixes: kube_
exporter: true
metrics:
  kube_*_{labels,annotations,owner,resource_version,info}: {type: info}
  kube_*_created: {type: clock}
  kube_replicaset_*: {type: info}
  kube_pod_container_info: {version: [image]}
  kube_pod_{,init_}container_status_restarts_total: {topic: restarts, name: restarts, next_step: Read the last run's log with `kubectl logs --previous`.}
  kube_pod_container_status_restarts_total: {core: true}
  kube_pod_{,init_}container_status_waiting_reason:
    topic: failed
    name: containers that cannot start
    next_step: Read the pod's events with `kubectl describe pod`.
    when:
      - {labels: {reason: ContainerCreating|PodInitializing}, topic: deploy, name: containers starting}
      - {labels: {reason: CrashLoopBackOff}, name: containers in a crash loop, next_step: Read the last run's log with `kubectl logs --previous`.}
      - {labels: {reason: ErrImagePull|ImagePullBackOff|InvalidImageName}, name: images that cannot be pulled}
  kube_pod_container_status_{,last_}terminated_reason:
    topic: failed
    name: containers that failed
    when:
      - {labels: {reason: OOMKilled}, topic: oom, name: OOM kills, next_step: Compare the container's memory with its limit.}
      - {labels: {reason: Completed}, kind: bookkeeping}
  kube_pod_container_status_ready: {topic: ready, name: readiness, core: true, combine: sum}
  kube_pod_status_ready:
    topic: ready
    name: readiness
    core: true
    select: condition="true"
    combine: sum
    next_step: Read the pod's events with `kubectl describe pod`.
    when:
      - {labels: {condition: false|unknown}, topic: failed, name: pods not ready}
  kube_pod_status_phase:
    kind: bookkeeping
    when:
      - {labels: {phase: Failed|Unknown}, topic: failed, name: failed pods}
      - {labels: {phase: Pending}, topic: scaling, name: pending pods}
      - {labels: {phase: '.*\|.*'}, topic: failed, name: pods not running}
  kube_pod_status_reason: {topic: failed, name: pods evicted or lost}
  kube_pod_status_unschedulable: {topic: failed, name: pods that fit on no node, next_step: Read the scheduler's reason with `kubectl describe pod`.}
  kube_pod_container_resource_{limits,requests}: {topic: scaling, name: resource limit}
  kube_pod_container_resource_limits: {select: resource="memory"}
  kube_pod_container_resource_requests: {name: resource request}
  kube_deployment_status_replicas_{available,ready}: {topic: ready, name: available replicas, next_step: Check the rollout with `kubectl rollout status`.}
  kube_deployment_status_replicas_available: {core: true, combine: max}
  kube_{deployment_status_replicas,daemonset_status_number}_unavailable: {topic: scaling, name: unavailable replicas, worse: up}
  kube_deployment_status_condition:
    kind: bookkeeping
    when:
      - {labels: {condition: Available|Progressing, status: "false"}, topic: failed, name: deployment unavailable or stuck}
      - {labels: {condition: ReplicaFailure, status: "true"}, topic: failed, name: replicas that cannot be created}
  kube_{deployment_spec,statefulset}_replicas: {topic: scaling, name: wanted replicas, core: true, combine: max}
  kube_{deployment,statefulset,daemonset}_{metadata_generation,status_observed_generation}:
    topic: deploy
    name: generation
    next_step: See what changed with `kubectl rollout history`.
  kube_{deployment,statefulset,daemonset}_metadata_generation: {core: true, combine: max}
  kube_statefulset_status_replicas_{ready,available}: {topic: ready, name: ready replicas}
  kube_statefulset_status_replicas_ready: {core: true, combine: max}
  kube_statefulset_status_{current,update}_revision: {type: info}
  kube_daemonset_status_number_{ready,available}: {topic: ready, name: ready replicas}
  kube_daemonset_status_number_ready: {core: true, combine: max}
  kube_{horizontalpodautoscaler,hpa}_status_{current,desired}_replicas: {topic: scaling, name: autoscaled replicas}
  kube_job_status_failed: {kind: errors, name: failed pods of a Job}
  kube_job_failed:
    kind: bookkeeping
    when:
      - {labels: {condition: "true|"}, kind: errors, name: failed Jobs}
  kube_endpoint_address_available: {topic: ready, name: ready endpoints}
  kube_endpoint_address_not_ready: {topic: failed, name: endpoints not ready}
  kube_node_*: {host: true}
  kube_node_status_condition:
    kind: bookkeeping
    core: true
    select: condition="Ready",status="true"
    combine: min
    when:
      - {labels: {condition: Ready|, status: "true|"}, topic: ready, name: node ready, next_step: Read its conditions with `kubectl describe node`.}
      - {labels: {condition: Ready}, topic: failed, name: node not ready}
      - {labels: {condition: MemoryPressure, status: "true|"}, topic: memory, name: memory pressure}
      - {labels: {condition: DiskPressure, status: "true|"}, topic: disk, name: disk pressure}
      - {labels: {status: "true|"}, topic: failed, name: node condition}
  kube_node_spec_unschedulable: {topic: scaling, name: node cordoned}
  kube_persistentvolumeclaim_status_phase:
    kind: bookkeeping
    when:
      - {labels: {phase: Lost}, topic: failed, name: volume lost}
  kube_resourcequota:
    kind: bookkeeping
    when:
      - {labels: {type: used}, kind: saturation, name: quota used, limit: {metric: kube_resourcequota, labels: {type: hard}}}
  kube_state_metrics_*: {kind: bookkeeping, reporter: true}
