import pytest

from plugin.catalog.metric_types import kind_of, signal_for

LEFT_OUT = """
    ALERTS ALERTS_FOR_STATE foreshock_signals go_info kube_pod_labels jobs_created node_time_seconds
    redis_start_time_seconds haproxy_process_uptime_seconds container_last_seen
    backup_last_success_timestamp_seconds go_memstats_last_gc_time_seconds prometheus_engine_queries
    scrape_duration_seconds scrape_samples_scraped net_conntrack_dialer_conn_attempted_total
"""
NAMES = {"rpc_seconds", "rpc_seconds_sum", "rpc_seconds_count", "jobs_total", "jobs_created", "requests_sum"}


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("jobs_total", "counter"),
        ("node_vmstat_pgmajfault", "counter"),
        ("node_netstat_Tcp_RetransSegs", "counter"),
        ("node_netstat_Tcp_CurrEstab", "gauge"),
        ("pg_stat_database_active_time", "counter"),
        ("pg_stat_database_xact_commit", "counter"),
        ("envoy_cluster_upstream_rq", "counter"),
        ("envoy_cluster_upstream_rq_active", "gauge"),
        ("pg_stat_database_numbackends", "gauge"),
        ("rpc_seconds_count", "counter"),
        ("rpc_seconds_sum", "sum"),
        ("rpc_seconds_bucket", "bucket"),
        ("requests_sum", "gauge"),
        ("thread_count", "gauge"),
        ("http_server_requests_seconds_count", "counter"),
        ("orders_created", "gauge"),
        ("response_time_seconds", "gauge"),
        ("node_disk_io_time_seconds_total", "counter"),
        ("job:requests:rate5m_total", "gauge"),
        ("http.server.errors.total", "counter"),
        ("process_start_time_seconds", "start_time"),
        ("node_boot_time_seconds", "start_time"),
        ("mysql_global_status_uptime", "uptime"),
        ("billing_uptime_seconds", "uptime"),
        ("aws_sqs_number_of_messages_sent_sum", "gauge"),
        *((name, "left_out") for name in LEFT_OUT.split()),
    ],
)
def test_a_name_tells_the_kind(name, kind):
    assert kind_of(name, names=NAMES) == kind


def test_metadata_wins_over_the_name():
    types = {"slots_total": "gauge", "hits": "counter", "wait_seconds": "histogram", "rpc_seconds": "summary"}
    kinds = [kind_of(name, names=NAMES, types=types) for name in types]
    assert kinds == ["gauge", "counter", "native_histogram", "left_out"]


def test_labels_settle_what_a_name_leaves_open():
    assert kind_of("s3_bucket", {"name": "logs"}) == "gauge"
    assert kind_of("rpc_seconds", {"quantile": "0.9"}, names=NAMES) == "left_out"
    assert kind_of("rpc_seconds", {"quantile": "0.9"}) == "gauge"


@pytest.mark.parametrize(
    ("kind", "name", "query"),
    [
        ("gauge", "depth", 'depth{a="1"}'),
        ("counter", "x_total", 'rate(x_total{a="1"}[2m])'),
        ("sum", "x_sum", 'rate(x_sum{a="1"}[2m]) / rate(x_count{a="1"}[2m])'),
        ("bucket", "x_bucket", 'histogram_quantile(0.95, rate(x_bucket{a="1"}[2m]))'),
        ("start_time", "process_start_time_seconds", 'changes(process_start_time_seconds{a="1"}[2m])'),
    ],
)
def test_a_signals_id_is_its_promql(kind, name, query):
    labels = {"a": "1", "le": "1.0"} if kind == "bucket" else {"a": "1"}
    signal = signal_for(kind, name, labels, 120)
    assert (signal.id, signal.query, signal.labels) == (query, query, {"a": "1"})
    assert signal.window == (0 if kind == "gauge" else 120)
