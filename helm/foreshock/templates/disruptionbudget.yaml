{{- if and (gt (include "foreshock.replicas" . | int) 1) (dig "enabled" true (.Values.podDisruptionBudget | default dict)) }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "foreshock.metadata" (list . "" "server" nil) | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "foreshock.selector" (list . "server") | nindent 6 }}
{{- end }}
