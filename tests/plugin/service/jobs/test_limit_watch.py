"""The real watcher on a server with more series than it keeps, and the limits that reach the warnings."""

import numpy as np
import pytest

from connectors.prometheus import Budget, Prometheus
from plugin.config import Settings
from plugin.service.jobs.limit_watch import LimitWatch
from plugin.signals.prometheus.watcher import Watcher
from tests.support.backends import T, backend, gauge
from tests.support.kubernetes import Cluster

TIMES = np.arange(T - 1_800, T + 1, 30)
GIB = 2.0**30
RULE = "rabbitmq_queue_messages_ready > 1000"


def resources():
    """Each runs out half an hour after T, beside a healthy one of its kind."""
    node = {"job": "node-exporter", "instance": "10.9.0.1:9100", "node": "worker-1", "fstype": "ext4"}
    claim = {"job": "kubelet", "instance": "10.9.0.1:10250", "namespace": "data"}
    broker = {"job": "rabbitmq", "namespace": "data", "pod": "rabbitmq-0", "instance": "10.9.1.8:15692"}
    for name, used in (("leaking", 0.5 + 0.25 * (TIMES - TIMES[0]) / 1_800), ("healthy", 0.5)):
        yield gauge("node_filesystem_avail_bytes", node | {"mountpoint": f"/{name}"}, TIMES, GIB * (1 - used))
        volume = claim | {"persistentvolumeclaim": name}
        yield gauge("kubelet_volume_stats_available_bytes", volume, TIMES, GIB * (1 - used))
        yield gauge("rabbitmq_queue_messages_ready", broker | {"queue": name}, TIMES, 1_000 * used)
        pod = {"job": name, "namespace": "billing", "pod": f"{name}-0", "instance": f"{name}:8080"}
        size = 200 if name == "leaking" else 500
        yield gauge("hikaricp_connections_active", pod, TIMES, size * used)
        yield gauge("hikaricp_connections_max", pod, TIMES, size)


def test_a_large_server_keeps_disks_volumes_queues_and_pools_with_their_limits(tmp_path, stack, program):
    histories = [*Cluster(1_200, T - 4_000).history(T - 1_800, T, 30), *resources()]
    with backend(tmp_path, histories, stack, program) as server:
        settings = Settings(
            prometheus={"url": server.url}, budget={"signals": 300}, signals={"thresholds": RULE}
        )
        watcher = Watcher(Prometheus(settings.prometheus.endpoint(), Budget(2, 10**8, 10**8)), settings)
        watcher.refresh(T)
        assert watcher.summary().mode == "standing"
    _, findings = LimitWatch(watcher, 86_400).check_when_due(T, [], set())

    drifts = [finding.describe() for finding in findings]
    assert sorted((drift.label, drift.threshold) for drift in drifts) == [
        ("free disk", 0),
        ("free volume space", 0),
        ("messages waiting", 1_000),
        ("pool connections in use", 200),
    ]
    assert [drift.reaches_threshold_at - T for drift in drifts] == pytest.approx([1_800] * 4, abs=120)
