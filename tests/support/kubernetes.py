"""A simulated cluster whose series are named and labelled as kube-prometheus-stack's."""

import hashlib
import math
from dataclasses import dataclass, field

import numpy as np

from plugin.demo.harness.servers import BackfillSeries, exposed_name

NODES = ("worker-1", "worker-2", "worker-3")
WORKLOADS = {
    "shop": ("frontend", "checkout", "orders", "cart", "catalog"),
    "staging": ("frontend", "checkout", "ledger", "orders"),
    "billing": ("ledger", "invoices", "mailer"),
    "data": ("postgres", "redis"),
    "kube-system": ("coredns", "metrics-server"),
}
STATEFUL = ("postgres", "redis")
INSTRUMENTED = ("shop/frontend", "shop/checkout", "shop/orders", "staging/checkout")
ROLLED_OUT = "shop/catalog"
SLOWED = "shop/checkout"
BOUNDS = ("0.05", "0.1", "0.25", "0.5", "1.0", "2.5", "+Inf")
SLOW_RULE = {
    "alert": "CheckoutSlow",
    "expr": "histogram_quantile(0.95, sum by (le, namespace, service) "
    '(rate(http_request_duration_seconds_bucket{{namespace="shop"}}[{window}]))) > 0.5',
    "labels": {"severity": "critical"},
}
WATCHDOG = {"alert": "Watchdog", "expr": "vector(1)", "labels": {"severity": "none"}}
CRASH_LOOPING = {
    "alert": "KubePodCrashLooping",
    "expr": 'increase(kube_pod_container_status_restarts_total{job="kube-state-metrics"}[1m]) > 3',
    "labels": {"severity": "warning"},
}


def drawn(text, length):
    return "".join(
        "bcdfghjklmnpqrstvwxz2456789"[byte % 27] for byte in hashlib.sha256(text.encode()).digest()[:length]
    )


@dataclass
class Series:
    name: str
    labels: dict
    level: float
    """A gauge's value, or a counter's rate."""
    counter: bool = False
    noise: float = 0.0
    changed: float | None = None
    """The level after `lag` seconds of the fault."""
    lag: float = 0.0
    revision: str = ""
    """`old` and `new` series hand over in the rollout."""


@dataclass
class Target:
    labels: dict
    series: list = field(default_factory=list)

    def add(self, name, level, labels=(), **more):
        counter = name.endswith(("_total", "_bucket", "_sum", "_count"))
        self.series.append(Series(name, dict(labels), level, counter, **more))


class Cluster:
    """`culprit` shows `fault` (cpu, memory, throttling or tcp) in cAdvisor alone, and then SLOWED slows."""

    def __init__(self, size, origin, culprit="billing/ledger", fault="cpu", lag=6.0):
        self.origin, self.culprit, self.fault, self.lag = origin, culprit, fault, lag
        self.fault_at = self.rollout_at = math.inf
        self.targets = []
        self._kubelets = {node: self._node(node, at) for at, node in enumerate(NODES)}
        self._state = self._exporter("kube-state-metrics", "monitoring", "10.1.0.2:8080", "7c9d8b5f4d-q2w4x")
        for node in NODES:
            for status in ("true", "false", "unknown"):
                labels = {"node": node, "condition": "Ready", "status": status}
                self._state.add("kube_node_status_condition", float(status == "true"), labels)
        for namespace, names in WORKLOADS.items():
            for name in names:
                self._workload(namespace, name)
        api = self._target(
            job="apiserver", namespace="default", service="kubernetes", instance="10.0.0.9:443"
        )
        for at in range(max(0, size - self.size) // len(BOUNDS) + 1):
            for rank, bound in enumerate(BOUNDS):
                api.add("etcd_lease_object_counts_bucket", 1.0 + rank, {"resource": f"kind{at}", "le": bound})

    @property
    def size(self):
        return sum(len(target.series) + 1 for target in self.targets)

    def history(self, start, end, step):
        times = np.arange(start, end, step)
        for target in self.targets:
            yield BackfillSeries("up", target.labels, times.tolist(), [1.0] * len(times))
            for series, values in zip(target.series, self._values(target, times), strict=True):
                alive = ~np.isnan(values)
                if alive.any():
                    labels = target.labels | series.labels
                    yield BackfillSeries(series.name, labels, times[alive].tolist(), values[alive].tolist())

    def expose(self, path, now):
        target = self.targets[int(path.strip("/"))]
        values = self._values(target, np.array([now]))[:, 0].tolist()
        pairs = zip(target.series, values, strict=True)
        return "".join(f"{exposed_name(s.name, s.labels)} {v!r}\n" for s, v in pairs if not math.isnan(v))

    def scrape_config(self, address):
        targets = [
            {"targets": [address], "labels": {"__metrics_path__": f"/{at}", **target.labels}}
            for at, target in enumerate(self.targets)
        ]
        return {"job_name": "cluster", "honor_labels": True, "static_configs": targets}

    def _values(self, target, times):
        def column(read):
            return np.array([read(series) for series in target.series], dtype=float)[:, None]

        level, noise, counter = (
            column(lambda s: s.level),
            column(lambda s: s.noise),
            column(lambda s: s.counter),
        )
        change = column(lambda s: 0.0 if s.changed is None else s.changed - s.level)
        age, faulty = times - self.origin, np.maximum(times - self.fault_at - column(lambda s: s.lag), 0)
        seed = np.arange(len(level))[:, None] + 97 * self.targets.index(target)
        wobble = level * noise * (np.sin(seed * 12.9898 + np.round(age) * 78.233) * 43758.5453 % 1 - 0.5)
        new, old = column(lambda s: s.revision == "new") > 0, column(lambda s: s.revision == "old") > 0
        rolled = np.maximum(times - self.rollout_at, 0)
        total = level * np.where(new, rolled + 1, age + 1) + change * faulty
        values = np.where(counter > 0, total, level + change * (faulty > 0)) + wobble
        return np.where((new & (rolled == 0)) | (old & (rolled > 0)), np.nan, values)

    def _target(self, **labels):
        self.targets.append(Target(labels))
        return self.targets[-1]

    def _exporter(self, job, namespace, instance, suffix):
        return self._target(
            job=job,
            namespace=namespace,
            service=f"kps-{job}",
            pod=f"kps-{job}-{suffix}",
            container=job,
            endpoint="http",
            instance=instance,
        )

    def _node(self, node, at):
        exporter = self._exporter("node-exporter", "monitoring", f"10.0.0.{at}:9100", drawn(node, 5))
        exporter.add("node_uname_info", 1, {"nodename": node})
        exporter.add("node_memory_MemAvailable_bytes", 8e9, noise=0.02)
        exporter.add("node_load1", 2, noise=0.2)
        for cpu in range(4):
            for mode, rate in (("idle", 0.7), ("user", 0.2), ("system", 0.1)):
                exporter.add("node_cpu_seconds_total", rate, {"cpu": str(cpu), "mode": mode}, noise=0.2)
        kubelet = self._target(
            job="kubelet",
            namespace="kube-system",
            service="kps-kubelet",
            node=node,
            instance=f"10.0.0.{at}:10250",
            metrics_path="/metrics/cadvisor",
        )
        kubelet.add("container_cpu_usage_seconds_total", 1.2, {"id": "/"}, noise=0.2)
        kubelet.add("kubelet_running_pods", 12)
        return kubelet

    def _workload(self, namespace, name):
        stateful, rolled_out = name in STATEFUL, f"{namespace}/{name}" == ROLLED_OUT
        if not stateful:
            labels = {"namespace": namespace, "deployment": name}
            self._state.add("kube_deployment_status_replicas_available", 2, labels)
        for revision in ("old", "new") if rolled_out else ("",):
            owner = name if stateful else f"{name}-{drawn(namespace + name + revision, 10)}"
            for replica in range(2):
                pod = f"{owner}-{replica if stateful else drawn(f'{owner}{replica}', 5)}"
                node = NODES[(len(namespace + name) + replica) % len(NODES)]
                about = {"namespace": namespace, "pod": pod}
                kind = "StatefulSet" if stateful else "ReplicaSet"
                for metric, level, labels in (
                    ("kube_pod_owner", 1, {"owner_kind": kind, "owner_name": owner}),
                    ("kube_pod_info", 1, {"node": node}),
                    ("kube_pod_status_ready", 1, {"condition": "true"}),
                    ("kube_pod_status_ready", 0, {"condition": "false"}),
                    ("kube_pod_container_status_restarts_total", 0, {"container": name}),
                ):
                    self._state.add(metric, level, about | labels | {"uid": drawn(pod, 8)}, revision=revision)
                self._containers(self._kubelets[node], about, name, revision)
                if f"{namespace}/{name}" in INSTRUMENTED:
                    self._application(about, name)

    def _containers(self, kubelet, about, name, revision):
        fault = self.fault if f"{about['namespace']}/{name}" == self.culprit else ""
        cgroup = f"/kubepods/{drawn(about['pod'], 12)}"
        own = {
            "container": name,
            "id": f"{cgroup}/app",
            "image": f"{name}:{revision or 1}",
            "name": cgroup[-12:],
        }
        for metric, level, noise, kind, changed in (
            ("container_cpu_usage_seconds_total", 0.2, 0.2, "cpu", 0.95),
            ("container_memory_working_set_bytes", 3e8, 0.02, "memory", 1.2e9),
            ("container_cpu_cfs_throttled_periods_total", 0.1, 0.3, "throttling", 9),
            ("container_sockets", 40, 0.1, "tcp", 900),
        ):
            more = {"noise": noise, "changed": changed if kind == fault else None, "revision": revision}
            kubelet.add(metric, level, about | own, **more)
            kubelet.add(metric, level, about | {"id": cgroup}, **more)
        network = about | {"interface": "eth0", "id": cgroup}
        kubelet.add("container_network_receive_bytes_total", 5e4, network, noise=0.3, revision=revision)

    def _application(self, about, name):
        target = self._target(
            job=name, service=f"{name}-http", instance=f"10.2.0.{len(self.targets)}:80", **about
        )
        slowed = f"{about['namespace']}/{name}" == SLOWED
        for bound, usual, slow in zip(
            BOUNDS, (20, 40, 49, 50, 50, 50, 50), (0, 0, 0, 2, 20, 50, 50), strict=True
        ):
            changed = slow if slowed else None
            target.add(
                "http_request_duration_seconds_bucket", usual, {"le": bound}, changed=changed, lag=self.lag
            )
        changed = 55 if slowed else None
        target.add("http_request_duration_seconds_sum", 4, noise=0.2, changed=changed, lag=self.lag)
        target.add("http_request_duration_seconds_count", 50, noise=0.2)
        target.add("http_requests_total", 50, {"code": "200"}, noise=0.2)
        target.add("http_requests_total", 0.05, {"code": "500"}, noise=0.5)


def slow_rule(window):
    return SLOW_RULE | {"expr": SLOW_RULE["expr"].format(window=window)}
