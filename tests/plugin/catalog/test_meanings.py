"""From a name, its labels or an expression to a meaning."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.frame import Signal
from connectors.promql import parse_selector
from plugin.catalog import load

WORSE = {"up": 1, "down": -1, "either": 0}


def meaning(series, derivation="raw"):
    name, matchers = parse_selector(series) or (series, ())
    return load().meaning(Signal(series, name, {m.label: m.value for m in matchers}, derivation=derivation))


def rows(table):
    return [tuple(map(str.strip, line.split(" | "))) for line in table.strip().splitlines()]


@pytest.mark.parametrize(
    ("series", "derivation", "what", "worse"),
    rows("""
    pg_locks_count{mode="accessexclusivelock"} | raw | locks | up
    pg_locks_count{mode="accesssharelock"} | raw | in_flight | up
    pg_stat_activity_count{state="active",wait_event_type="Lock"} | raw | locks | up
    pg_stat_database_tup_returned | rate | scans | up
    pg_settings_work_mem_bytes | raw | reload | either
    mysql_global_status_handlers_total{handler="read_rnd_next"} | rate | scans | up
    mysql_global_status_max_used_connections | raw | bookkeeping | either
    redis_memory_used_peak_bytes | raw | bookkeeping | either
    redis_uptime_in_seconds | count | restarts | up
    memcached_commands_total{command="get",status="miss"} | rate | evictions | up
    rabbitmq_detailed_queue_consumers | raw | consumers | down
    rabbitmq_queue_messages_ready_bytes | raw | bookkeeping | either
    haproxy_backend_max_response_time_seconds | raw | bookkeeping | either
    haproxy_server_status{state="UP"} | raw | up | down
    haproxy_server_status{state="NOLB"} | raw | bookkeeping | either
    namedprocess_namegroup_memory_bytes{memtype="virtual"} | raw | bookkeeping | either
    namedprocess_namegroup_states{state="Other"} | raw | failed | up
    node_cpu_seconds_total{mode="iowait"} | rate | disk_io | up
    kube_pod_status_ready{condition="false"} | raw | failed | up
    kube_pod_status_phase{phase="Succeeded"} | raw | bookkeeping | either
    kube_pod_container_status_waiting_reason{reason="ContainerCreating"} | raw | deploy | either
    jvm_memory_used_bytes{area="heap",id="G1 Eden Space"} | raw | bookkeeping | either
    jvm_gc_pause_seconds_count | rate | bookkeeping | either
    db.client.connection.count{"db.client.connection.state"="idle"} | raw | pool | down
    http_server_duration_milliseconds_bucket | quantile | latency | up
    messaging_process_duration_seconds_count | rate | consumed | either
    aws_rds_freeable_memory_average | raw | memory | down
    slo:sli_error:ratio_rate1h | raw | errors | up
    pod:container_cpu_usage_seconds_total:sum_irate | raw | cpu | up
    request_seconds_bucket | quantile | latency | up
    redis_latency_p99 | raw | latency | up
    redis_pool_timeouts_total | rate | pool | up
    node_memory_used_bytes | raw | memory | up
    delay_service_requests_total | rate | requests | either
    memory_game_requests_total | rate | requests | either
    backup | raw | unknown | either
    terrors | raw | unknown | either
    downloads_total | rate | unknown | either
    heapUsedMb | raw | memory | up
    apiserverlatencyp99 | raw | latency | up
    disk_wait_ms | raw | disk_io | up
    checkout_success_percent | raw | errors | down
    cacheHitRatio | raw | evictions | down
    worker_memory_limit_bytes | raw | scaling | either
    heap_peak_bytes | raw | bookkeeping | either
    disk_space | raw | disk | either
    tasks_ready | raw | backlog | up
    jobs_processed_total | rate | consumed | either
    gpu_memory_bytes{state="free"} | raw | memory | down
    pump_state{state="failed"} | raw | failed | up
    pump_state{state="running"} | raw | up | down
    """),
)
def test_a_series_means_what_its_exporter_or_its_words_say(series, derivation, what, worse):
    found = meaning(series, derivation)
    assert (found.topic or found.kind, found.worse) == (what, WORSE[worse])


@pytest.mark.parametrize(
    ("series", "derivation", "name", "unit"),
    [
        ("container_cpu_usage_seconds_total", "rate", "CPU", "cores"),
        ("cpuusage_m", "raw", "CPU", "millicores"),
        ("node_network_receive_bytes_total", "rate", "network traffic", "bytes per second"),
        ("envoy_cluster_upstream_rq_time_bucket", "quantile", "p95 latency", "milliseconds"),
        ('rpc_duration_ms{quantile="0.99"}', "raw", "p99 latency", "milliseconds"),
        ("clientlatencyp90_s", "raw", "outbound p90 latency", "seconds"),
        (
            'istio_requests_total{reporter="source",response_code="0"}',
            "rate",
            "outbound errors",
            "per second",
        ),
        ("http_request_duration_seconds_count", "rate", "traffic", "per second"),
    ],
)
def test_its_plain_name_and_unit_follow_from_how_it_is_read(series, derivation, name, unit):
    found = meaning(series, derivation)
    assert (found.name, found.unit) == (name, unit)


def test_a_latencys_statistics_are_one_family():
    names = ("wait_latency_p50", "wait_latency_p99", "wait_latency_average")
    assert len({meaning(name).family for name in names}) == 1
    assert meaning("read_latency_p50").family != meaning("wait_latency_p50").family


FAILED = """code="500" status="5xx" status="429" statusCode="503" grpc_code="DeadlineExceeded"
rcode="SERVFAIL"
rpc_grpc_status_code="14" envoy_response_code_class="5" outcome="SERVER_ERROR" status_code="STATUS_CODE_ERROR"
result="timeout" success="false" classification="failure" error_type="IOError" code="5..\""""
GOOD = """code="200" status="404" grpc_code="NotFound" rcode="NOERROR" rpc_grpc_status_code="5" error="none"
envoy_response_code_class="2" outcome="CLIENT_ERROR" success="true" exception="None" country="500\""""


@pytest.mark.parametrize(("labels", "kind"), [(FAILED, "errors"), (GOOD, "traffic")])
def test_every_spelling_of_a_failed_status_is_errors(labels, kind):
    kinds = {label: meaning(f"orders_requests_total{{{label}}}", "rate").kind for label in labels.split()}
    assert kinds == dict.fromkeys(kinds, kind)


@pytest.mark.parametrize(
    ("promql", "name", "unit", "worse"),
    rows("""
    histogram_quantile(0.99, rate(wait_seconds_bucket[1m])) * 1000 | p99 latency | milliseconds | up
    rate(rpc_seconds_sum[1m]) / rate(rpc_seconds_count[1m]) | latency | seconds | up
    sum(rate(hits_total{status=~"^5.."}[1m])) / sum(rate(hits_total[1m])) | errors | ratio | up
    100 * sum(rate(calls_total{code!~"2.."}[1m])) / sum(rate(calls_total[1m])) | errors | percent | up
    sum(rate(calls_total{code=~"(4|5).."}[1m])) / sum(rate(calls_total[1m])) | errors | ratio | up
    sum(rate(calls_total{code!~"5.."}[1m])) / sum(rate(calls_total[1m])) | success rate | ratio | down
    1 - sum(rate(calls_total{code=~"2.."}[1m])) / sum(rate(calls_total[1m])) | errors | ratio | up
    rate(errors_total[1h]) / rate(calls_total[1h]) / 0.001 | error budget burn rate | - | up
    1 - rate(rpc_seconds_bucket{le="0.5"}[5m]) / rate(rpc_seconds_count[5m]) | slow requests | ratio | up
    100 - 100 * avg(rate(node_cpu_seconds_total{mode="idle"}[5m])) | CPU | percent | up
    node_memory_MemTotal_bytes - node_memory_MemAvailable_bytes | memory | bytes | up
    100 * (1 - node_filesystem_avail_bytes / node_filesystem_size_bytes) | disk | percent | up
    node_filesystem_avail_bytes / node_filesystem_size_bytes | free disk | ratio | down
    sum(pg_stat_activity_count) / max(pg_settings_max_connections) | connections | ratio | up
    kube_deployment_spec_replicas - kube_deployment_status_replicas_available | unavailable replicas | - | up
    count(up == 0) | down | - | up
    absent(up{job="api"}) | missing series | - | up
    changes(process_start_time_seconds[5m]) | restarts | - | up
    resets(billing_uptime_seconds[5m]) | restarts | - | up
    time() - last_backup_timestamp_seconds | time since last_backup_timestamp_seconds | seconds | up
    predict_linear(node_filesystem_avail_bytes[1h], 3600) | forecast of free disk | bytes | down
    (cert_expiry_seconds - time()) / 86400 | time until cert_expiry_seconds | days | down
    """),
)
def test_an_expression_means_what_it_computes(promql, name, unit, worse):
    found = load().meaning(Signal(promql, query=promql, derivation="expression"))
    assert (found.name, found.unit or "-", found.worse) == (name, unit, WORSE[worse])


def test_a_recorded_series_means_what_its_rule_computes():
    rule = 'sum(rate(calls_total{code="503"}[5m])) / sum(rate(calls_total[5m]))'
    found = load().meaning(Signal("job:calls:r5", "job:calls:r5", definition=rule))
    assert (found.kind, found.unit) == ("errors", "ratio")


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from([*"_: .{}(*/%éİ²", "cpu", "pg_", "p99", "service", "5", "up", "count"])).map(
        "".join
    ),
    st.dictionaries(st.sampled_from(["code", "state", "quantile", "unit"]), st.text("5.|[*(a", max_size=6)),
    st.sampled_from(["raw", "rate", "quantile", "mean", "expression"]),
)
def test_any_header_gets_a_meaning_with_a_reason(name, labels, derivation):
    assert load().meaning(Signal(name, name, labels, derivation=derivation)).source
