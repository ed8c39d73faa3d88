{{/* What the spec of every pod holds. */}}
{{- define "foreshock.pod" -}}
automountServiceAccountToken: false
{{- /* A Service named foreshock would set FORESHOCK_PORT and more, among the variables of our settings. */}}
enableServiceLinks: false
{{- range $field, $value := dict
  "securityContext" .Values.podSecurityContext
  "imagePullSecrets" .Values.imagePullSecrets
  "nodeSelector" .Values.nodeSelector
  "tolerations" .Values.tolerations
  "affinity" .Values.affinity
  "priorityClassName" .Values.priorityClassName }}
{{- with $value }}
{{ dict $field . | toYaml }}
{{- end }}
{{- end }}
{{- end -}}

{{/* By default only a preference: while a node is gone, its replica should run beside the other. */}}
{{- define "foreshock.spread" -}}
{{- $wanted := .Values.topologySpreadConstraints | default list -}}
{{- if and (not $wanted) (gt (include "foreshock.replicas" . | int) 1) -}}
  {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" -}}
    {{- $wanted = append $wanted (dict "maxSkew" 1 "topologyKey" . "whenUnsatisfiable" "ScheduleAnyway") -}}
  {{- end -}}
{{- end -}}
{{- $ours := dict "matchLabels" (include "foreshock.selector" (list . "server") | fromYaml) -}}
{{- $all := list -}}
{{- range $wanted }}{{ $all = append $all (set (deepCopy .) "labelSelector" (.labelSelector | default $ours)) }}{{ end -}}
{{- with $all }}{{ dict "topologySpreadConstraints" . | toYaml }}{{ end -}}
{{- end -}}

{{/* What every container holds. */}}
{{- define "foreshock.container" -}}
{{- $image := .Values.image -}}
{{- if regexMatch "[:@][^/]*$" $image.repository -}}
{{- fail "Give image.repository without a tag or digest; those are image.tag and image.digest." -}}
{{- end -}}
{{- $version := empty $image.digest | ternary (printf ":%s" (default .Chart.AppVersion $image.tag)) (printf "@%s" $image.digest) -}}
image: {{ print $image.repository $version | quote }}
imagePullPolicy: {{ $image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
{{- with .Values.securityContext }}
securityContext:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end -}}

{{/* Takes more variables, each of which replaces ours of the same name. */}}
{{- define "foreshock.env" -}}
{{- $more := . | default list -}}
{{- /* Thread pools and malloc's arenas would be sized by the node's cores, not by our limits. */ -}}
{{- $ours := dict
  "HOME" "/tmp"
  "TMPDIR" "/tmp"
  "NUMBA_CACHE_DIR" "/tmp/numba"
  "OMP_NUM_THREADS" "1"
  "OPENBLAS_NUM_THREADS" "1"
  "MALLOC_ARENA_MAX" "2" -}}
{{- range $more }}{{ $_ := unset $ours .name }}{{ end -}}
{{- $all := list -}}
{{- range $name, $value := $ours }}{{ $all = append $all (dict "name" $name "value" $value) }}{{ end -}}
{{- concat $all $more | toYaml -}}
{{- end -}}

{{- define "foreshock.scratchVolume" -}}
- name: tmp
  emptyDir:
    sizeLimit: 1Gi
{{- end -}}

{{/* The configuration and the secrets. Whole folders, since the kubelet never renews a subPath. */}}
{{- define "foreshock.settingsMounts" -}}
- {name: tmp, mountPath: /tmp}
- {name: config, mountPath: /etc/foreshock/config, readOnly: true}
{{- if include "foreshock.tokenSecret" . }}
- {name: api, mountPath: /etc/foreshock/api, readOnly: true}
{{- end }}
{{- if and .Values.grafana.url .Values.grafana.existingSecret }}
- {name: grafana, mountPath: /etc/foreshock/grafana, readOnly: true}
{{- end }}
{{- if include "foreshock.databaseSecret" . }}
- {name: database, mountPath: /etc/foreshock/database, readOnly: true}
{{- end }}
{{- range $index, $name := .Values.secrets }}
- {name: secret-{{ $index }}, mountPath: /etc/foreshock/secrets/{{ $name }}, readOnly: true}
{{- end }}
{{- with .Values.extraVolumeMounts }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{- define "foreshock.settingsVolumes" -}}
{{ include "foreshock.scratchVolume" . }}
{{ include "foreshock.secretVolume" (list "config" (printf "%s-config" (include "foreshock.fullname" .)) "") }}
{{- with include "foreshock.tokenSecret" . }}
{{ include "foreshock.secretVolume" (list "api" . (include "foreshock.tokenKey" $)) }}
{{- end }}
{{- if and .Values.grafana.url .Values.grafana.existingSecret }}
{{ include "foreshock.secretVolume" (list "grafana" .Values.grafana.existingSecret .Values.grafana.existingSecretKey) }}
{{- end }}
{{- with include "foreshock.databaseSecret" . }}
{{ include "foreshock.secretVolume" (list "database" . ($.Values.database.existingSecretKey | default "uri")) }}
{{- end }}
{{- range $index, $name := .Values.secrets }}
{{ include "foreshock.secretVolume" (list (printf "secret-%d" $index) $name "") }}
{{- end }}
{{- with .Values.extraVolumes }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{/* Takes (list VOLUME SECRET KEY). With a key, only that one is mounted, as `token`. */}}
{{- define "foreshock.secretVolume" -}}
- name: {{ first . }}
  secret:
    secretName: {{ index . 1 | quote }}
    defaultMode: 288  # 0440
    {{- with last . }}
    items:
      - {key: {{ quote . }}, path: token}
    {{- end }}
{{- end -}}
