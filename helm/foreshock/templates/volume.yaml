{{- /* With a database no pod mounts the claim. One that exists stays, as it may hold the only copy. */}}
{{- $needed := or (not (include "foreshock.databaseSecret" .)) (lookup "v1" "PersistentVolumeClaim" .Release.Namespace (include "foreshock.fullname" .)) }}
{{- if and $needed .Values.persistence.enabled (not .Values.persistence.existingClaim) }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "foreshock.metadata" (list . "" "server" nil) | nindent 2 }}
  {{- with .Values.persistence.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  accessModes: [{{ .Values.persistence.accessMode }}]
  {{- with .Values.persistence.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests:
      storage: {{ .Values.persistence.size | quote }}
{{- end }}
