{{- if .Values.dask.enabled }}
{{- /* Kubernetes restarts a worker, so it needs no nanny. The HTTP port serves /health alone. */}}
{{- $http := list "--no-dashboard" "--dashboard-address=0.0.0.0:8787" }}
{{- $scheduler := list "dask" "scheduler" "--host=0.0.0.0" "--port=8786" }}
{{- $worker := list "dask" "worker" (include "foreshock.daskAddress" .) "--nthreads=1" "--no-nanny" "--memory-limit=0" }}
{{- $env := list
  (dict "name" "DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES" "value" "['distributed.http.health']")
  (dict "name" "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES" "value" "['distributed.http.health']") }}
{{- range list
  (dict "component" "dask-scheduler" "replicas" 1 "command" $scheduler "resources" .Values.dask.schedulerResources)
  (dict "component" "dask-worker" "replicas" .Values.dask.workers "command" $worker "resources" .Values.dask.workerResources) }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "foreshock.metadata" (list $ (print "-" .component) .component nil) | nindent 2 }}
spec:
  replicas: {{ int .replicas }}
  # Two schedulers behind one Service, or workers of two versions, cannot work together.
  strategy:
    type: Recreate
  selector:
    matchLabels:
      {{- include "foreshock.selector" (list $ .component) | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "foreshock.labels" (list $ .component $.Values.podLabels) | nindent 8 }}
      {{- with $.Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "foreshock.fullname" $ }}-dask
      {{- include "foreshock.pod" $ | nindent 6 }}
      containers:
        - name: {{ .component }}
          {{- include "foreshock.container" $ | nindent 10 }}
          command: {{ concat .command $http | toJson }}
          env:
            {{- include "foreshock.env" $env | nindent 12 }}
          ports:
            - {name: http, containerPort: 8787}
          readinessProbe:
            httpGet: {path: /health, port: http}
            periodSeconds: 10
            timeoutSeconds: 10
          livenessProbe:
            httpGet: {path: /health, port: http}
            initialDelaySeconds: 60
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            {{- toYaml .resources | nindent 12 }}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        {{- include "foreshock.scratchVolume" $ | nindent 8 }}
{{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "foreshock.metadata" (list . "-dask-scheduler" "dask-scheduler" nil) | nindent 2 }}
spec:
  selector:
    {{- include "foreshock.selector" (list . "dask-scheduler") | nindent 4 }}
  ports:
    - {name: tcp-dask, port: 8786, targetPort: 8786}
{{- end }}
