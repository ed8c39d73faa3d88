apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "foreshock.metadata" (list . "" "server" nil) | nindent 2 }}
spec:
  replicas: {{ include "foreshock.replicas" . }}
  strategy:
    {{- if include "foreshock.databaseSecret" . }}
    # A new pod is ready to take over before an old one ends.
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
    {{- else }}
    # One writer: the old pod ends before the new one starts. Pages do not depend on either.
    type: Recreate
    {{- end }}
  selector:
    matchLabels:
      {{- include "foreshock.selector" (list . "server") | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "foreshock.labels" (list . "server" .Values.podLabels) | nindent 8 }}
      annotations:
        {{- /* Tokens are read from their files for each request, so a new one needs no restart. */}}
        {{- $checksum := dict "checksum/config" (include "foreshock.settings" . | sha256sum) }}
        {{- with .Values.catalog }}{{ $_ := set $checksum "checksum/catalog" (toYaml . | sha256sum) }}{{ end }}
        {{- merge $checksum (.Values.podAnnotations | default dict) | toYaml | nindent 8 }}
    spec:
      serviceAccountName: {{ include "foreshock.fullname" . }}
      {{- include "foreshock.pod" . | nindent 6 }}
      {{- with include "foreshock.spread" . }}
      {{- . | nindent 6 }}
      {{- end }}
      terminationGracePeriodSeconds: 45
      containers:
        - name: foreshock
          {{- include "foreshock.container" . | nindent 10 }}
          command:
            - foreshock
            - serve
            - --config=/etc/foreshock/config/foreshock.yml
            {{- /* A flag, because the image's FORESHOCK_LISTEN would win over the file. */}}
            - --listen={{ dig "listen" "0.0.0.0:9797" (.Values.config | default dict) }}
          env:
            {{- include "foreshock.env" .Values.extraEnv | nindent 12 }}
          ports:
            - {name: http, containerPort: 9797}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          # Patient, so that a busy pod is not restarted in the middle of an outage.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 10
            failureThreshold: 3
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          volumeMounts:
            - {name: data, mountPath: /data}
            {{- include "foreshock.settingsMounts" . | nindent 12 }}
      volumes:
        - name: data
          {{- if and .Values.persistence.enabled (not (include "foreshock.databaseSecret" .)) }}
          persistentVolumeClaim:
            claimName: {{ .Values.persistence.existingClaim | default (include "foreshock.fullname" .) | quote }}
          {{- else }}
          emptyDir:
            sizeLimit: {{ .Values.persistence.size | quote }}
          {{- end }}
        {{- include "foreshock.settingsVolumes" . | nindent 8 }}
