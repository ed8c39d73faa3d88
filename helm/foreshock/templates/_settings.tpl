{{/* Empty only when the token has been waived and none is given. */}}
{{- define "foreshock.tokenSecret" -}}
{{- if and .Values.api.token .Values.api.existingSecret -}}
{{- fail "Give api.token or api.existingSecret, not both." -}}
{{- else if .Values.api.existingSecret -}}
{{- .Values.api.existingSecret -}}
{{- else if or .Values.api.token (not (dig "api" "allow_unauthenticated" false (.Values.config | default dict))) -}}
{{- include "foreshock.fullname" . }}-api-token
{{- end -}}
{{- end -}}

{{- define "foreshock.tokenKey" -}}
{{- empty .Values.api.existingSecret | ternary "token" .Values.api.existingSecretKey -}}
{{- end -}}

{{/* This and the next have defaults, because `--reuse-values` from an older chart leaves the values out. */}}
{{- define "foreshock.databaseSecret" -}}
{{- (.Values.database | default dict).existingSecret | default "" -}}
{{- end -}}

{{- define "foreshock.replicas" -}}
{{- $replicas := .Values.replicas | default 1 | int -}}
{{- if and (gt $replicas 1) (not (include "foreshock.databaseSecret" .)) -}}
{{- fail "More than one replica needs PostgreSQL: set database.existingSecret." -}}
{{- else if and (gt $replicas 1) (.Values.config | default dict).dry_run -}}
{{- fail "A dry run stays out of the database, so it takes one replica." -}}
{{- end -}}
{{- $replicas -}}
{{- end -}}

{{- define "foreshock.monitored" -}}
{{- $wanted := toString .Values.serviceMonitor.enabled -}}
{{- /* `helm template` sees no CRDs. Rules imply the operator, and unscraped they would report us down. */ -}}
{{- $possible := or (.Capabilities.APIVersions.Has "monitoring.coreos.com/v1/ServiceMonitor") .Values.prometheusRule.enabled -}}
{{- if or (eq $wanted "true") (and (eq $wanted "auto") $possible) -}}true{{- end -}}
{{- end -}}

{{- define "foreshock.ruleLabels" -}}
{{- .Values.prometheusRule.labels | default .Values.serviceMonitor.labels | default dict | toYaml -}}
{{- end -}}

{{/* The configuration file. toYaml keeps 50000000 a whole number, where a template would print 5e+07. */}}
{{- define "foreshock.settings" -}}
{{- $values := .Values -}}
{{- $given := $values.config | default dict -}}
{{- $url := required "Set prometheus.url, for example to http://prometheus-operated.monitoring.svc:9090." $values.prometheus.url -}}
{{- $ours := dict "data" "/data" "prometheus" (dict "url" $url) -}}
{{- with $values.externalUrl }}{{ $_ := set $ours "external_url" . }}{{ end -}}
{{- with $values.alertmanager.urls }}{{ $_ := set $ours "alertmanager" (dict "urls" .) }}{{ end -}}
{{- if $values.grafana.url -}}
  {{- $grafana := dict "url" $values.grafana.url "dashboard_uid" ($values.grafana.dashboardUid | default "") -}}
  {{- if $values.grafana.existingSecret -}}
    {{- if pick ($given.grafana | default dict) "bearer_token" "bearer_token_file" "username" -}}
      {{- fail "Give grafana.existingSecret or credentials under config.grafana, not both." -}}
    {{- end -}}
    {{- $_ := set $grafana "bearer_token_file" "/etc/foreshock/grafana/token" -}}
  {{- end -}}
  {{- $_ := set $ours "grafana" $grafana -}}
{{- end -}}
{{- if include "foreshock.tokenSecret" . -}}
  {{- $_ := set $ours "api" (dict "token_file" "/etc/foreshock/api/token") -}}
{{- end -}}
{{- if include "foreshock.databaseSecret" . -}}
  {{- $_ := set $ours "database" (dict "url_file" "/etc/foreshock/database/token") -}}
{{- end -}}
{{- /* A proposed PrometheusRule is then ready to apply. */ -}}
{{- with (include "foreshock.labels" (list . "server" (include "foreshock.ruleLabels" . | fromYaml)) | fromYaml).release -}}
  {{- $_ := set $ours "explain" (dict "release" . "namespace" $.Release.Namespace) -}}
{{- end -}}
{{- if $values.dask.enabled -}}
  {{- $_ := set $ours "compute" (dict "scheduler" (include "foreshock.daskAddress" .)) -}}
{{- end -}}
{{- $all := mergeOverwrite $ours (omit $given "listen" | deepCopy) -}}
{{- if $values.catalog -}}
  {{- $signals := $all.signals | default dict -}}
  {{- $others := $signals.catalog | default list -}}
  {{- $others = kindIs "string" $others | ternary (splitList "," (toString $others)) $others -}}
  {{- $_ := set $all "signals" (set $signals "catalog" (append $others "/etc/foreshock/config/catalog.yml")) -}}
{{- end -}}
{{- toYaml $all -}}
{{- end -}}

{{- define "foreshock.daskAddress" -}}
tcp://{{ include "foreshock.fullname" . }}-dask-scheduler:8786
{{- end -}}
