title: CoreDNS
checked_against: coredns/coredns plugin/metrics/README.md
prefixes: coredns_
programs: [coredns, kube-dns]
metrics:
  coredns_dns_{requests,request_count}_total: {topic: requests, name: queries, core: true}
  coredns_dns_{responses,response_rcode_count}_total: {topic: requests, name: responses, core: true}
  coredns_dns_request_duration_seconds: {kind: latency, core: true}
  coredns_{panics,panic_count}_total: {kind: errors, name: panics}
  coredns_{forward,proxy}_request_duration_seconds: {kind: latency, name: upstream latency, outbound: true}
  coredns_forward_responses_total: {topic: requests, name: upstream responses, outbound: true}
  coredns_{forward,proxy}_healthcheck_{failures,broken}_total: {kind: errors, name: failed upstream checks, outbound: true}
  coredns_forward_max_concurrent_rejects_total: {topic: connections, name: queries over the concurrency limit}
  coredns_reload_failed_total: {kind: errors, name: failed reloads}
