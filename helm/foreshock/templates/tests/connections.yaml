apiVersion: v1
kind: Pod
metadata:
  {{- include "foreshock.metadata" (list . "-test" "test" .Values.podLabels) | nindent 2 }}
  annotations:
    {{- /* The pod stays, because `helm test --logs` reads it after the hook's end. */}}
    {{- $hook := dict "helm.sh/hook" "test" "helm.sh/hook-delete-policy" "before-hook-creation" }}
    {{- merge $hook (.Values.podAnnotations | default dict) | toYaml | nindent 4 }}
spec:
  serviceAccountName: {{ include "foreshock.fullname" . }}
  {{- include "foreshock.pod" . | nindent 2 }}
  restartPolicy: Never
  activeDeadlineSeconds: 600
  containers:
    - name: test
      {{- include "foreshock.container" . | nindent 6 }}
      command:
        - python
        - -P
        - -m
        - plugin.cli.helm_test
        - --config=/etc/foreshock/config/foreshock.yml
        - http://{{ include "foreshock.fullname" . }}:{{ int .Values.service.port }}
      env:
        {{- include "foreshock.env" .Values.extraEnv | nindent 8 }}
      resources:
        requests: {cpu: 50m, memory: 128Mi}
        limits: {cpu: "1", memory: 256Mi}
      volumeMounts:
        {{- include "foreshock.settingsMounts" . | nindent 8 }}
  volumes:
    {{- include "foreshock.settingsVolumes" . | nindent 4 }}
