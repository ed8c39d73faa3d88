import pytest

from connectors.meaning import Call
from tests.support.systems import edges_of, observed, signal_of

WEB = 'job="web",instance="web1:80"'
DATABASE = 'pg_locks_count{job="main",instance="db1:9187",server="localhost:5432"}'
ORDERS = 'open_carts{job="orders",instance="10.0.0.7:8080"}'
PAIR = 'source_workload="web",destination_workload="orders"'
MESH = f'{PAIR},source_workload_namespace="shop",destination_workload_namespace="shop",namespace="shop"'


@pytest.mark.parametrize(
    ("series", "call"),
    [
        (
            f'istio_requests_total{{{MESH},reporter="source",pod="web-0"}}',
            ("shop/web", "shop/orders", "caller"),
        ),
        (
            f'istio_requests_total{{{MESH},reporter="destination",pod="orders-0"}}',
            ("shop/web", "shop/orders", "callee"),
        ),
        (f'latency{{service="web",{PAIR}}}', ("web", "orders", "caller")),
        (f'latency{{service="orders",{PAIR}}}', ("web", "orders", "callee")),
        (f'client_latency{{service="orders",{PAIR}}}', ("web", "orders", "caller")),
        ('traces_service_graph_request_total{client="web",server="orders"}', ("web", "orders", "callee")),
        (
            'traefik_service_requests_total{job="edge",instance="lb:80",service="orders@docker"}',
            ("edge/lb:80", "orders", "caller"),
        ),
        (
            'nginx_ingress_controller_requests{namespace="in",pod="nginx-0",service="metrics",'
            'exported_namespace="shop",exported_service="orders"}',
            ("in/nginx", "shop/orders", "caller"),
        ),
    ],
)
def test_a_series_with_two_ends_measures_their_calls(series, call):
    found = observed([series])
    assert found.frame.signals[0].call == Call(*call)
    assert edges_of(found) == {call[:2]}


@pytest.mark.parametrize(
    ("client", "callee"),
    [
        ('http_client_latency_seconds{WEB,target="orders"}', "orders/10.0.0.7:8080"),
        ('http_client_latency_seconds{WEB,anything="orders"}', "orders/10.0.0.7:8080"),
        (
            'http_client_latency_seconds{WEB,server_address="10.0.0.7",server_port="8080"}',
            "orders/10.0.0.7:8080",
        ),
        ('query_latency_seconds{WEB,peer="db1:5432"}', "main/db1:9187"),
        ('db_client_latency_seconds{WEB,db_system="postgresql"}', "main/db1:9187"),
        ("db_pool_connections_in_use{WEB}", "main/db1:9187"),
        ('http_latency_seconds{WEB,handler="orders"}', None),
    ],
)
def test_a_client_metric_leads_to_what_its_labels_name(client, callee):
    found = observed([client.replace("WEB", WEB), DATABASE, ORDERS])
    assert edges_of(found) == ({("web/web1:80", callee)} if callee else set())
    assert signal_of(found, "web1").component == "web/web1:80"


def test_a_callee_that_exports_nothing_is_a_component():
    found = observed([f'http_client_latency_seconds{{{WEB},host="api.example.com"}}', f"up{{{WEB}}}"])
    assert signal_of(found, "latency").component == "api.example.com"
    assert edges_of(found) == {("web/web1:80", "api.example.com")}


def test_a_callers_pod_is_no_replica_of_its_callee():
    found = observed([f'istio_requests_total{{{MESH},reporter="source",pod="web-{n}"}}' for n in (0, 1)])
    assert {(signal.component, signal.replica) for signal in found.frame.signals} == {("shop/orders", "")}


def test_workloads_run_on_nodes_and_targets_on_their_machines():
    series = [
        'kube_pod_info{namespace="shop",pod="db-0",node="n1"}',
        'container_threads{namespace="shop",pod="db-0"}',
        'container_threads{namespace="shop",pod="api-0",node="n2"}',
        'node_load1{job="hosts",instance="db1:9100"}',
        DATABASE,
        ORDERS,
    ]
    expected = {("shop/db", "node/n1"), ("shop/api", "node/n2"), ("main/db1:9187", "hosts/db1:9100")}
    assert edges_of(observed(series), "runs_on") == expected


def test_a_queue_has_producers_and_consumers():
    series = [
        'rabbitmq_queue_messages_ready{job="mq",instance="mq1:15692",queue="mail"}',
        f'messages_published_total{{{WEB},queue="mail"}}',
        'jobs_processed_total{job="mailer",instance="w1:80"}',
    ]
    found = observed(series)
    assert edges_of(found, "feeds") == {("web/web1:80", "mq/mq1:15692")}
    assert edges_of(found, "drains") == {("mailer/w1:80", "mq/mq1:15692")}


def test_hints_add_to_the_map_also_under_a_name_that_was_corrected():
    series = [ORDERS, 'redis_up{job="redis-exporter",instance="kv:9121"}']
    found = observed(series, signals={"topology": {"orders": ["redis-exporter/kv:9121", "nobody"]}})
    assert edges_of(found) == {("orders/10.0.0.7:8080", "redis/kv:9121")}


def test_a_proxy_that_names_no_backends_calls_the_service_that_nobody_else_calls():
    series = [
        'nginx_connections_active{job="edge",instance="lb:9113"}',
        f"http_requests_total{{{WEB}}}",
        f'http_client_latency_seconds{{{WEB},target="orders"}}',
        'http_requests_total{job="orders",instance="o:80"}',
    ]
    assert edges_of(observed(series)) == {("edge/lb:9113", "web/web1:80"), ("web/web1:80", "orders/o:80")}


def test_a_callee_is_known_by_the_port_that_it_serves():
    series = [
        f'http_client_latency_seconds{{{WEB},server_address="127.0.0.1",server_port="8001"}}',
        'http_server_active_requests{job="orders",instance="localhost:9464",server_port="8001"}',
    ]
    assert edges_of(observed(series)) == {("web/web1:80", "orders/localhost:9464")}
