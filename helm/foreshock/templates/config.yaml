{{/* A Secret, because settings may hold passwords, headers, and URLs with credentials. */ -}}
apiVersion: v1
kind: Secret
metadata:
  {{- include "foreshock.metadata" (list . "-config" "server" nil) | nindent 2 }}
stringData:
  foreshock.yml: |
    {{- include "foreshock.settings" . | nindent 4 }}
  {{- with .Values.catalog }}
  catalog.yml: |
    {{- toYaml . | nindent 4 }}
  {{- end }}
