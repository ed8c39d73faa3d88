import pytest

from connectors.frame import Signal
from connectors.promql import parse_series
from plugin.system.components import component_of, layout_of, overlooked_label, pod_stem
from plugin.system.views import assign_components

KUBELET = 'job="kubelet",service="kps-kubelet",node="n1",instance="10.0.0.1:10250"'
STATE = 'job="kube-state-metrics",service="kps-kube-state-metrics",instance="10.1.0.2:8080"'
STATE_POD = 'pod="kps-kube-state-metrics-7c9d8b5f4d-q2w4x"'
EXPORTER = 'job="node-exporter",namespace="monitoring",pod="kps-node-exporter-x2x4z",instance="10.0.0.1:9100"'
POD = 'namespace="shop",pod="orders-7d9f8c6b5-x2x4z"'
LAYOUT = layout_of(
    parse_series(text)
    for text in (
        f'node_uname_info{{{EXPORTER},nodename="n1"}}',
        'up{job="node",instance="db1:9100"}',
        'up{job="web-app",instance="a:80",service="web"}',
        'up{job="web-app",instance="b:80",service="web"}',
        f'up{{{POD},service="orders-http",job="web"}}',
        'kube_pod_owner{namespace="data",pod="pg-main-0",owner_kind="StatefulSet",owner_name="postgres"}',
        'kube_pod_owner{namespace="ci",pod="a-6c8d7f9b4-abcde",owner_kind="ReplicaSet",owner_name="a-6c8d7f9b4"}',
        'kube_pod_owner{namespace="ci",pod="b-0",owner_kind="StatefulSet",owner_name="b"}',
        'namespace_workload_pod:kube_pod_owner:relabel{namespace="ci",pod="b-0",workload="builder"}',
        'kube_pod_owner{namespace="kube-system",pod="etcd-cp",owner_kind="Node",owner_name="cp"}',
    )
)


@pytest.mark.parametrize(
    ("pod", "stem"),
    [
        ("orders-7d9f8c6b5-x2x4z", "orders"),
        ("api-v2-5d8f7c9b1a-abcde", "api-v2"),
        ("prometheus-node-exporter-x2x4z", "prometheus-node-exporter"),
        ("backup-28374650-x2x4z", "backup"),
        ("db-1-0", "db-1"),
        ("redis-cache", "redis-cache"),
    ],
)
def test_a_pods_stem_is_its_name_without_what_kubernetes_added(pod, stem):
    assert pod_stem(pod) == stem


@pytest.mark.parametrize(
    ("series", "component"),
    [
        (f"container_cpu_usage_seconds_total{{{KUBELET},{POD}}}", "shop/orders"),
        (f'container_cpu_usage_seconds_total{{{KUBELET},namespace="kube-system",id="/"}}', "node/n1"),
        (f'up{{{KUBELET},namespace="kube-system"}}', "node/n1"),
        (f"kube_pod_status_ready{{{STATE},{POD}}}", "shop/orders"),
        (
            f'kube_deployment_spec_replicas{{{STATE},{STATE_POD},namespace="shop",deployment="cart"}}',
            "shop/cart",
        ),
        (f'kube_node_status_condition{{{STATE},{STATE_POD},namespace="monitoring",node="n2"}}', "node/n2"),
        (f'kube_resourcequota{{{STATE},{STATE_POD},namespace="shop"}}', "shop"),
        (
            f'kube_pod_status_ready{{{STATE_POD},namespace="m",exported_namespace="a",exported_pod="b-0"}}',
            "a/b",
        ),
        (f"node_load1{{{EXPORTER}}}", "node/n1"),
        (f'x{{{POD},cluster="eu"}}', "eu/shop/orders"),
        ('x{namespace="shop",service="orders-http"}', "shop/orders"),
        ('x{namespace="data",pod="pg-main-1"}', "data/postgres"),
        ('x{namespace="ci",pod="a-6c8d7f9b4-abcde"}', "ci/a"),
        ('x{namespace="ci",pod="b-0"}', "ci/builder"),
        ('x{namespace="kube-system",pod="etcd-cp"}', "kube-system/etcd-cp"),
        (f'{{{STATE},{STATE_POD},namespace="monitoring",node="n2"}}', "node/n2"),
        (f'{{{STATE},{STATE_POD},namespace="shop",deployment="cart"}}', "shop/cart"),
        (f"{{{EXPORTER}}}", "node/n1"),
        ('x{service="a",app="b",job="c",instance="d"}', "a"),
        ('node_load1{instance="db1:9100"}', "node/db1:9100"),
        ('x{job="web-app"}', "web"),
        ('x{app="b",job="c",instance="d"}', "b"),
        ('node_load1{job="node",instance="db1:9100"}', "node/db1:9100"),
        ('node_memory_numa_Active{job="hosts",instance="db1:9100",node="0"}', "hosts/db1:9100"),
        ('rabbitmq_fd_used{job="rabbit",instance="q:15692",node="rabbit@q"}', "rabbit/q:15692"),
    ],
)
def test_a_series_belongs_to_what_it_reports_on(series, component):
    assert component_of(*parse_series(series), layout=LAYOUT) == component


def test_group_by_joins_its_labels_and_others_fall_back():
    signals = [
        Signal("1", "x", {"team": "shop", "app": "orders"}),
        Signal("2", "x", {"service": "cache"}),
        Signal("Legend", ""),
    ]
    found = assign_components(signals, ("team", "app"))
    assert [signal.component for signal in found] == ["shop/orders", "cache", "Legend"]


def test_a_label_that_divides_a_lone_target_is_pointed_out():
    def signals(**labels):
        series = [
            (name, {"job": "all", "instance": "a:1", "svc": svc, **extra, **labels})
            for svc in ("web", "db", "cache")
            for name, extra in (("cpu", {}), ("calls", {"code": "200"}), ("calls", {"code": "500"}))
        ]
        return assign_components(Signal(f"{name}{own}", name, own) for name, own in series)

    assert overlooked_label(signals()) == "svc"
    assert overlooked_label(signals(service="shop")) == overlooked_label(signals(svc="web")) == ""
