"""A signal belongs to its subject, and all views of one thing are one component."""

import pytest

from tests.support.systems import components_of, observed, signal_of

KAFKA = 'job="kafka-exporter",namespace="monitoring",pod="kafka-exporter-6c9d7b8f5d-k2x7q"'
COLLECTOR = 'job="collector",instance="otel:8889"'
GROUP = 'namedprocess_namegroup_num_threads{{job="procs",instance="{}:9256",groupname="{}"}}'
BACKEND = 'haproxy_backend_active_servers{{job="lb",instance="lb1:8405",proxy="{}"}}'
CONTAINER = 'container_memory_working_set_bytes{{job="cadvisor",instance="cadvisor:8080",{}}}'
PROBE = 'probe_success{{job="blackbox",instance="{}"}}'
API = ['open_carts{job="api",instance="web1:80"}', 'open_carts{job="api",instance="web2:80"}']


@pytest.mark.parametrize(
    ("series", "component"),
    [
        (GROUP.format("h", "mailer"), "mailer"),
        (CONTAINER.format('name="shop-db-1"'), "shop-db-1"),
        (CONTAINER.format('name="shop-db-1",container_label_com_docker_compose_service="db"'), "db"),
        (CONTAINER.format('name="3f2a",namespace="shop",pod="db-0"'), "shop/db"),
        (f'kafka_consumergroup_lag{{{KAFKA},consumergroup="billing"}}', "billing"),
        (f"kafka_brokers{{{KAFKA}}}", "monitoring/kafka"),
        ('pg_up{job="postgres",instance="db1:9187"}', "postgres/db1:9187"),
        ('pg_up{job="postgres_exporter",instance="db1:9187"}', "postgres/db1:9187"),
        ('redis_up{job="cache",instance="redis-exporter:9121"}', "redis"),
        (PROBE.format("https://pay.example.org/health"), "pay.example.org"),
        (f'jobs{{{COLLECTOR},exported_job="ledger",exported_instance="a1"}}', "ledger"),
        (
            f'jobs{{{COLLECTOR},namespace="m",pod="otel-0",service="otel",exported_job="shop/cart"}}',
            "shop/cart",
        ),
        ('jobs{job="cart",instance="627cc493-f310-47de-96bd-71410b7dec09"}', "cart"),
        ('jvm_threads_live_threads{job="spring",instance="a:80",application="orders"}', "orders"),
        ('kubelet_volume_stats_used_bytes{namespace="shop",persistentvolumeclaim="data-pg-0"}', "shop/pg"),
        ('kube_endpoint_address_available{namespace="shop",endpoint="orders"}', "shop/orders"),
        ("sum(rate(jobs_done[5m]))", "jobs_done"),
    ],
)
def test_a_signal_belongs_to_its_subject(series, component):
    assert components_of(observed([series])) == {component}


@pytest.mark.parametrize(
    ("own", "view"),
    [
        ('open_carts{job="api",instance="web1:80"}', GROUP.format("web1", "api")),
        ('pg_up{job="db",instance="db1:9187"}', GROUP.format("db1", "postmaster")),
        ('open_carts{job="api",instance="web1:80"}', BACKEND.format("be_api")),
        ('open_carts{job="api",instance="api:80"}', CONTAINER.format('name="shop-api-1"')),
        ('redis_up{job="kv",instance="kv:9121"}', CONTAINER.format('name="sessions",image="redis:7"')),
        ('open_carts{job="api",instance="localhost:81"}', PROBE.format("http://127.0.0.1:81/ready")),
        ('open_carts{namespace="shop",pod="api-0"}', PROBE.format("http://api.shop.svc.cluster.local/")),
        (
            'open_carts{namespace="shop",pod="billing-0"}',
            f'kafka_consumergroup_lag{{{KAFKA},consumergroup="billing"}}',
        ),
        (
            'container_threads{namespace="data",pod="main-0"}',
            'pg_locks_count{namespace="m",pod="pg-exporter-0",server="main.data.svc:5432"}',
        ),
    ],
)
def test_a_view_joins_the_component_that_it_shows(own, view):
    assert components_of(observed([own, view])) == components_of(observed([own]))


@pytest.mark.parametrize(
    "view",
    [PROBE.format("https://api.example.com"), PROBE.format("http://localhost:99"), BACKEND.format("apis")],
)
def test_a_namesake_stays_apart(view):
    assert len(components_of(observed(['open_carts{job="api",instance="localhost:80"}', view]))) == 2


def test_instances_of_a_job_keep_their_names_and_are_each_others_replicas():
    found = observed([*API, GROUP.format("web2", "api")])
    assert found.system.replicas == {"api/web1:80": "api", "api/web2:80": "api"}
    assert signal_of(found, "groupname").component == "api/web2:80"


@pytest.mark.parametrize(
    ("more", "settings"),
    [([BACKEND.format("api")], {}), ([], {"alert": "sum by (job) (open_carts)"})],
)
def test_instances_that_one_series_covers_are_one_component(more, settings):
    found = observed([*API, *more], **settings)
    assert components_of(found) == {"api"}
    assert signal_of(found, "web2").replica == "web2:80"
    assert found.component_named("api/web2:80") == "api"


def test_a_rule_over_several_databases_does_not_merge_them():
    found = observed(
        [f'pg_up{{job="pg",instance="db{n}:9187"}}' for n in (1, 2)], alert="min by (job) (pg_up)"
    )
    assert components_of(found) > {"pg/db1:9187", "pg/db2:9187"}


def test_a_target_is_the_service_that_its_series_name():
    target = 'job="spring",instance="a:80"'
    found = observed([f"up{{{target}}}", f'jvm_threads_live_threads{{{target},application="orders"}}'])
    assert components_of(found) == {"orders"}
    assert found.component_named("spring/a:80") == "orders"


def test_a_volume_belongs_to_the_workload_that_mounts_it():
    claim = 'namespace="shop",persistentvolumeclaim="uploads"'
    series = [
        f"kubelet_volume_stats_used_bytes{{{claim}}}",
        f'kube_pod_spec_volumes_persistentvolumeclaims_info{{{claim},pod="media-7d9f8c6b5-x2x4z"}}',
    ]
    assert components_of(observed(series)) == {"shop/media"}


def test_group_by_wins_over_a_subject():
    assert components_of(observed([*API, BACKEND.format("api")], group_by="job")) == {"api", "lb"}


def test_a_user_may_name_a_component_shortly():
    found = observed(['x{namespace="shop",pod="api-0"}', 'x{job="db",instance="db1:9187"}', *API])
    names = [found.component_named(name) for name in ("shop/api", "db", "db1:9187", "api", "nobody")]
    assert names == ["shop/api", "db/db1:9187", "db/db1:9187", "", ""]


def test_a_sum_over_several_components_is_named_by_its_metric_and_is_no_cause():
    found = observed([f'open_carts{{service="{name}"}}' for name in "ab"], alert="sum(open_carts)")
    assert components_of(found) == {"a", "b", "open_carts"}
    assert found.system.totals == {"open_carts"}


def test_numbered_process_groups_are_the_replicas_of_their_job():
    found = observed([*API, GROUP.format("h", "api1"), GROUP.format("h", "api2")])
    assert components_of(found) == {"api"}
    assert signal_of(found, "api2").replica == "api2"
    assert len(components_of(observed([API[0], GROUP.format("h", "api2")]))) == 2
