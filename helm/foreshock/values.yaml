prometheus:
  # Required. Prometheus, or a server with its API: Thanos, Mimir, VictoriaMetrics, a managed service.
  url: ""

alertmanager:
  # Each replica, never a load balancer. dns+ follows every address of a headless Service:
  #   - dns+http://alertmanager-operated.monitoring.svc:9093
  urls: []

grafana:
  url: ""
  # The dashboard that is annotated. Empty makes annotations organisation-wide.
  dashboardUid: foreshock-incidents
  # A Secret with the token of a service account that has the Editor role.
  existingSecret: ""
  existingSecretKey: token

# Where people reach Foreshock. Without it, pages link to Grafana or carry no link.
externalUrl: ""

# The token for the web pages and the API. If you set neither token nor existingSecret, one is generated,
# and `helm upgrade` keeps it. With Argo CD or `helm template`, set existingSecret.
api:
  token: ""
  existingSecret: ""
  existingSecretKey: token

# More than one needs a database. One leads, and the others stand by; see docs/high-availability.md.
replicas: 1

# A Secret with the URL of a PostgreSQL database, which then replaces SQLite and the volume.
database:
  existingSecret: ""
  existingSecretKey: uri

# With several replicas, a node drain evicts only one at a time.
podDisruptionBudget:
  enabled: true
# By default several replicas prefer different nodes and zones. The chart adds a missing labelSelector.
topologySpreadConstraints: []

# Every other setting, as in Foreshock's configuration file. It is stored in a Secret.
#   budget: {signals: 2000}
config: {}

# A catalogue file of your own, which says what your metrics mean (docs/exporters.md).
#   metrics: {mail_spool_files: {topic: backlog, name: unsent mail}}
catalog: {}

# Existing Secrets, each mounted at /etc/foreshock/secrets/NAME for the `*_file` settings.
secrets: []

serviceAccount:
  # For a managed Prometheus, with config.prometheus.auth; see docs/backends.md.
  #   eks.amazonaws.com/role-arn: arn:aws:iam::111122223333:role/foreshock
  annotations: {}

image:
  # None is published: build the Dockerfile, and push it where the cluster can pull it.
  repository: foreshock
  # By default the chart's version.
  tag: ""
  # Overrides the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Measured at the default of 5,000 signals, with training; see docs/install.md.
resources:
  requests:
    cpu: 250m
    memory: 1Gi
  limits:
    cpu: "2"
    memory: 2Gi

persistence:
  # If false, incidents and models are lost with the pod. With a database, no volume is used.
  enabled: true
  existingClaim: ""
  size: 2Gi
  # By default the cluster's default class. SQLite needs a block device, not NFS.
  storageClass: ""
  accessMode: ReadWriteOnce
  # `helm.sh/resource-policy: keep` saves the volume from `helm uninstall`.
  annotations: {}

service:
  type: ClusterIP
  port: 9797
  annotations: {}

# ConfigMaps for Grafana's dashboard sidecar.
dashboards:
  enabled: true
  # By default the release's namespace.
  namespace: ""
  labels:
    grafana_dashboard: "1"
  annotations: {}

serviceMonitor:
  # true, false or auto. auto creates it if the cluster has its CRD, or prometheusRule is enabled.
  enabled: auto
  # kube-prometheus-stack selects only what is labelled `release: ITS-RELEASE-NAME`.
  labels: {}
  # By default Prometheus's scrape interval.
  interval: ""

# Alerts about Foreshock itself.
prometheusRule:
  enabled: false
  # By default those of the ServiceMonitor.
  labels: {}

# Serves the host of externalUrl. /metrics, which needs no token, is not routed.
ingress:
  enabled: false
  className: ""
  annotations: {}
  tlsSecretName: ""

networkPolicy:
  enabled: false
  # Peers that may reach Foreshock: Prometheus, an ingress controller. By default this namespace.
  from:
    - podSelector: {}
  # Peers that Foreshock may reach beside DNS: Prometheus, Alertmanager, Grafana, the database.
  # By default this namespace.
  to:
    - podSelector: {}

# A Dask scheduler and workers. They run any code that reaches them, so they always get a NetworkPolicy.
dask:
  enabled: false
  workers: 2
  workerResources:
    requests:
      cpu: 500m
      memory: 512Mi
    limits:
      cpu: "1"
      memory: 2Gi
  schedulerResources:
    requests:
      cpu: 50m
      memory: 256Mi
    limits:
      cpu: "1"
      memory: 1Gi

# These two meet the `restricted` Pod Security Standard. On OpenShift, set the three ids to null.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

nameOverride: ""
fullnameOverride: ""
# Labels for every object and pod.
commonLabels: {}
podLabels: {}
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""

# These three apply to Foreshock's pod and to that of `helm test`, but not to Dask's.
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
