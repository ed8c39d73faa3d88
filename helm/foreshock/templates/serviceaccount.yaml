{{/* Bound to no role. Its own, so that it inherits nothing that is granted to `default`. */ -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "foreshock.metadata" (list . "" "server" nil) | nindent 2 }}
  {{- with (.Values.serviceAccount | default dict).annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
automountServiceAccountToken: false
{{- if .Values.dask.enabled }}
---
{{/* Dask runs any code that reaches it, so it must not share the service's identity in a cloud. */ -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "foreshock.metadata" (list . "-dask" "dask" nil) | nindent 2 }}
automountServiceAccountToken: false
{{- end }}
