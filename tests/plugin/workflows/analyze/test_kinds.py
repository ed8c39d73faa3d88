import pytest

from connectors.frame import Signal
from plugin.workflows.analyze.kinds import meaning_of


@pytest.mark.parametrize(
    ("name", "derivation", "labels", "expected"),
    [
        ("container_cpu_usage_seconds_total", "rate", {}, ("CPU", "CPU", "cores", 1)),
        ("node_cpu_seconds_total", "rate", {"mode": "idle"}, ("CPU", "idle CPU", "cores", -1)),
        ("system.cpu.utilization", "raw", {}, ("CPU", "CPU", "", 1)),
        ("node_load1", "raw", {}, ("CPU", "load", "", 1)),
        (
            "container_cpu_cfs_throttled_periods_total",
            "rate",
            {},
            ("SATURATION", "throttling", "per second", 1),
        ),
        ("node_memory_MemAvailable_bytes", "raw", {}, ("MEMORY", "free memory", "bytes", -1)),
        ("heapUsedMb", "raw", {}, ("MEMORY", "memory", "MiB", 1)),
        ("node_filesystem_avail_bytes", "raw", {}, ("STORAGE", "free disk", "bytes", -1)),
        ("http_request_duration_seconds_bucket", "quantile", {}, ("LATENCY", "latency", "seconds", 1)),
        ("rpc_duration_ms", "raw", {"quantile": "0.99"}, ("LATENCY", "p99 latency", "milliseconds", 1)),
        ("grpc_server_handling_seconds_sum", "mean", {}, ("LATENCY", "latency", "seconds", 1)),
        ("http_request_duration_seconds_count", "rate", {}, ("TRAFFIC", "traffic", "per second", 0)),
        ("http_requests_total", "rate", {"code": "200"}, ("TRAFFIC", "traffic", "per second", 0)),
        ("http_requests_total", "rate", {"code": "503"}, ("ERRORS", "errors", "per second", 1)),
        ("availability_percent", "raw", {}, ("ERRORS", "availability", "percent", -1)),
        ("queue_messages_ready", "raw", {}, ("SATURATION", "queue_messages_ready", "", 1)),
        ("pool_waits_total", "rate", {}, ("SATURATION", "pool_waits_total", "per second", 1)),
        ("node_filesystem_files_free", "raw", {}, ("STORAGE", "free inodes", "", -1)),
        ("errors_per_second", "raw", {}, ("ERRORS", "errors", "per second", 1)),
        ("disk_wait_ms", "raw", {}, ("SATURATION", "disk latency", "milliseconds", 1)),
        ("wal_fsync_duration_seconds_bucket", "quantile", {}, ("SATURATION", "disk latency", "seconds", 1)),
        ("reply_ms", "raw", {}, ("LATENCY", "reply_ms", "milliseconds", 1)),
        ("api_rps", "raw", {}, ("TRAFFIC", "traffic", "per second", 0)),
        ("cacheHitRatio", "raw", {}, ("SATURATION", "hit ratio", "ratio", -1)),
        ("up", "raw", {}, ("UP", "up", "", -1)),
        ("kube_pod_status_ready", "raw", {"condition": "true"}, ("UP", "readiness", "", -1)),
        ("kube_node_status_condition", "raw", {"condition": "Ready"}, ("UP", "condition Ready", "", -1)),
        ("kube_pod_container_status_restarts_total", "rate", {}, ("RESTARTS", "restarts", "per second", 1)),
    ],
)
def test_a_name_tells_kind_label_unit_and_bad_direction(name, derivation, labels, expected):
    meaning = meaning_of(Signal(name, name, labels, derivation=derivation))
    assert (meaning.kind.name, meaning.label, meaning.unit, meaning.worse) == expected


@pytest.mark.parametrize(
    ("name", "derivation", "kind"),
    [
        ("cluster_members", "raw", "OTHER"),
        ("feature_flag", "raw", "OTHER"),
        ("rooms_booked", "raw", "OTHER"),
        ("backup", "raw", "OTHER"),
        ("node_memory_Dirty_bytes", "raw", "ACTIVITY"),
        ("node_disk_discarded_sectors_total", "rate", "ACTIVITY"),
        ("scrape_duration_seconds", "raw", "ACTIVITY"),
        ("go_gc_duration_seconds_sum", "mean", "ACTIVITY"),
        ("node_sockstat_TCP_mem", "raw", "ACTIVITY"),
        ("node_nf_conntrack_stat_search_restart", "raw", "ACTIVITY"),
        ("node_timex_maxerror_seconds", "raw", "ACTIVITY"),
        ("node_cpu_scaling_frequency_hertz", "raw", "ACTIVITY"),
        ("rabbitmq_queue_messages_published_total", "rate", "ACTIVITY"),
        ("node_memory_MemFree_bytes", "raw", "OTHER"),
        ("node_network_up", "raw", "OTHER"),
        ("scale_down_total", "rate", "OTHER"),
        ("kube_pod_restart_policy", "raw", "ROLLOUT"),
    ],
)
def test_lookalikes_and_bookkeeping_are_no_resources_or_symptoms(name, derivation, kind):
    assert meaning_of(Signal(name, name, derivation=derivation)).kind.name == kind


@pytest.mark.parametrize(
    ("promql", "expected"),
    [
        (
            "histogram_quantile(0.99, sum by (le) (rate(http_request_duration_seconds_bucket[1m])))",
            ("p99 latency", "seconds", 1),
        ),
        (
            'sum(rate(requests_total{code=~"5.."}[1m])) / sum(rate(requests_total[1m]))',
            ("errors", "ratio", 1),
        ),
        ("node_memory_MemTotal_bytes - node_memory_MemAvailable_bytes", ("memory", "", 1)),
        ("rate(rpc_seconds_sum[1m]) / rate(rpc_seconds_count[1m])", ("latency", "seconds", 1)),
        ("100 * (1 - node_filesystem_avail_bytes / node_filesystem_size_bytes)", ("disk", "percent", 1)),
        ("node_filesystem_avail_bytes / node_filesystem_size_bytes", ("free disk", "ratio", -1)),
        ('1 - avg(rate(node_cpu_seconds_total{mode="idle"}[5m]))', ("CPU", "", 1)),
        ('avg(rate(node_cpu_seconds_total{mode="idle"}[5m]))', ("idle CPU", "cores", -1)),
        (
            'sum(rate(requests_total{code=~"2.."}[1m])) / sum(rate(requests_total[1m]))',
            ("success rate", "ratio", -1),
        ),
    ],
)
def test_an_expression_is_read_for_what_it_computes(promql, expected):
    meaning = meaning_of(Signal(promql, derivation="expression"))
    assert (meaning.label, meaning.unit, meaning.worse) == expected
