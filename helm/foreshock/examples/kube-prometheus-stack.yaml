# Beside a release named kube-prometheus-stack, in its namespace:
#   helm install foreshock helm/foreshock -n monitoring -f helm/foreshock/examples/kube-prometheus-stack.yaml \
#     --set image.repository=registry.example.com/foreshock
prometheus:
  # Prometheus Operator gives these two Services the same names in every installation.
  # A sharded Prometheus holds only a part of the series in each pod: name Thanos Query instead.
  url: http://prometheus-operated:9090
alertmanager:
  urls:
    - dns+http://alertmanager-operated:9093

serviceMonitor:
  labels:
    release: kube-prometheus-stack
prometheusRule:
  enabled: true

# The dashboards need nothing more. For annotations, store the token of a Grafana service account with the
# Editor role in a Secret, under the key `token`. Set grafana.persistence.enabled in kube-prometheus-stack:
# by default, Grafana loses the token and the annotations when its pod is replaced. Then add:
# grafana:
#   url: http://kube-prometheus-stack-grafana
#   existingSecret: foreshock-grafana
