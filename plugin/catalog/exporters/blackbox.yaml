title: Probes (blackbox_exporter)
checked_against: the output of blackbox_exporter
prefixes: [probe_, blackbox_]
exporter: true
defaults: {subject: {target: probe, instance: probe}}
metrics:
  # A probe also fails when something behind its target does, so this is a symptom and no outage.
  probe_success: {kind: errors, name: availability, worse: down, core: true, combine: min, next_step: Ask the exporter for this probe with `&debug=true`.}
  probe_duration_seconds: {kind: latency, name: probe latency, core: true, combine: max}
  probe_http_status_code: {kind: errors, name: HTTP status}
  probe_dns_lookup_time_seconds: {kind: latency, name: DNS lookup time}
  probe_{http,icmp,dns,grpc}_duration_seconds:
    kind: bookkeeping
    when:
      - {labels: {phase: connect|tls}, kind: latency, name: time to connect}
      - {labels: {phase: rtt}, kind: latency, name: round trip}
  probe_failed_due_to_regex: {kind: errors, name: unexpected content}
  probe_ssl_{earliest_cert_expiry,last_chain_expiry_timestamp_seconds}: {kind: bookkeeping, type: clock}
  blackbox_*: {kind: bookkeeping, reporter: true, subject: {}}
