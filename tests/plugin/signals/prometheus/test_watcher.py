"""The watcher on a backfilled cluster, with the clock in the test's hands; and on a live server."""

import json
import re
import threading
import time

import numpy as np
import pytest

from connectors.alert import Alert
from connectors.errors import UnavailableError
from connectors.prometheus import Budget, Cost, Prometheus
from connectors.prometheus import request as exchange
from plugin.config import Settings
from plugin.demo.harness.loopback import TextServer, wait_for
from plugin.demo.harness.servers import PrometheusServer
from plugin.signals.observation import Threshold
from plugin.signals.prometheus import watcher as watcher_module
from plugin.signals.prometheus.inventory import Group
from plugin.signals.prometheus.remembered import Remembered
from plugin.signals.prometheus.source import observe_server
from plugin.signals.prometheus.watcher import Watcher
from plugin.system.model import Edge
from tests.support.backends import Proxy, T, backend, counter
from tests.support.kubernetes import ROLLED_OUT, WORKLOADS, Cluster, slow_rule

CAP = 60
ALERTED, END = T + 150, T + 210
RULE = slow_rule("2m")
ALERT = Alert(
    {"alertname": RULE["alert"], "namespace": "shop", "service": "checkout-http"},
    ALERTED,
    expression=RULE["expr"],
)


@pytest.fixture(scope="module")
def server(tmp_path_factory, stack, program):
    cluster = Cluster(1200, T - 4000, culprit="billing/ledger", fault="throttling", lag=60)
    cluster.fault_at, cluster.rollout_at = T, T - 900
    for target in cluster.targets:
        for series in target.series:
            if series.name in ("container_sockets", "node_load1"):
                series.changed = 20 * series.level
    crashed = counter(
        "legacy_requests_total", {"job": "legacy", "service": "legacy"}, np.arange(T - 1800, T, 60), 5
    )
    histories = [*cluster.history(T - 1800, T + 600, 30), crashed]
    with backend(tmp_path_factory.mktemp("cluster"), histories, stack, program) as server:
        yield server


@pytest.fixture
def proxy(server, monkeypatch):
    monkeypatch.setattr(exchange, "BACKOFF", (0.01,))
    with Proxy(server.url) as proxy:
        yield proxy


class Watching:
    def __init__(self, url, folder=None, **budget):
        self.now = T
        settings = Settings(prometheus={"url": url}, budget={"signals": CAP, **budget})
        limits = settings.budget
        self.budget = Budget(
            limits.concurrency, limits.analysis_samples, limits.background_samples, lambda: self.now
        )
        self.prometheus = Prometheus(settings.prometheus.endpoint(), self.budget)
        self.watcher = Watcher(self.prometheus, settings, folder)

    def refresh(self, now):
        """Returns the samples that it cost."""
        self.now, before = now, self.prometheus.spent
        self.watcher.refresh(now)
        return (self.prometheus.spent - before).samples


def named(frame, name):
    return {signal.component for signal in frame.signals if signal.name == name}


def test_a_large_server_gets_a_fair_standing_set_without_a_query_for_everything(proxy):
    watching = Watching(proxy.url, concurrency=2)
    watching.refresh(T)
    found, summary = watching.watcher.history(), watching.watcher.summary()

    workloads = {f"{namespace}/{name}" for namespace, names in WORKLOADS.items() for name in names}
    assert named(found.frame, "container_cpu_usage_seconds_total") == workloads
    assert named(found.frame, "node_cpu_seconds_total") == {"node/worker-1", "node/worker-2", "node/worker-3"}
    assert (summary.mode, summary.signals, summary.step) == ("standing", 0.8 * CAP, 30)
    assert Edge("shop/checkout", "node/worker-1", "runs_on") in found.system.map
    assert proxy.most_at_once == 1
    assert not any(re.search(r'__name__=~"\.[+*]"', params.get("query", "")) for _, _, params in proxy.seen)


@pytest.mark.parametrize("cap", [CAP, 5_000])
def test_a_signal_outlives_its_pods_and_its_query_yields_it(server, cap):
    watching = Watching(server.url, signals=cap)
    watching.refresh(T)
    frame = watching.watcher.history().frame.between(T - 1500, T - 90)

    rows = [row for row, signal in enumerate(frame.signals) if signal.component == ROLLED_OUT]
    assert rows
    assert np.isfinite(frame.values[rows]).all()
    for row in [*rows, *range(0, len(frame.signals), 7)]:
        found = watching.prometheus.query(frame.signals[row].query, T - 90)
        assert [sample.value for sample in found] == pytest.approx([frame.values[row, -1]]), frame.signals[
            row
        ].id


def test_an_alert_brings_its_symptom_and_what_moved_in_its_namespace_nodes_and_suspects(server):
    watching = Watching(server.url, signals=100)
    watching.refresh(T)
    found = watching.watcher.observe([ALERT], ALERTED, END, suspects=["data/redis"])

    frame, (symptom,) = found.frame, found.symptoms
    assert frame.signals[frame.row_of[symptom]].component == "shop/checkout"
    assert found.thresholds[symptom] == Threshold(above=0.5)
    assert frame.times[-1] == END
    assert "billing/ledger" in named(frame, "container_cpu_cfs_throttled_periods_total")
    assert named(frame, "container_sockets") == {
        "data/redis",
        *(f"shop/{name}" for name in WORKLOADS["shop"]),
    }
    assert named(frame, "node_load1") == {"node/worker-1", "node/worker-2"}
    assert len(frame.signals) <= 100


def test_only_what_is_new_is_fetched_in_the_background_and_at_alert_time(proxy):
    watching = Watching(proxy.url)
    first = watching.refresh(T)
    watching.refresh(T + 30)
    proxy.seen.clear()
    watching.refresh(T + 45)
    assert all(float(params["start"]) >= T - 30 for params in proxy.ranges())

    watching.refresh(END - 30)
    watching.watcher.observe([ALERT], ALERTED, END)
    proxy.seen.clear()
    watching.watcher.observe([ALERT], ALERTED, END + 1)
    assert watching.watcher.last_cost == Cost()
    watching.watcher.observe([ALERT], ALERTED, END + 30)
    assert 0 < watching.watcher.last_cost.samples < first / 5
    assert all(float(params["start"]) >= END - 60 for params in proxy.ranges())


def test_a_tight_budget_holds_in_every_minute_and_history_grows_from_the_newest(server):
    watching = Watching(server.url, background_samples=25_000, analysis_samples=250_000)
    spent, depths = [], []
    for now in range(T, T + 240, 30):
        spent.append(watching.refresh(now))
        times = watching.watcher.history().frame.times
        assert times[-1] >= now - 90
        depths.append(times[0])
    assert max(np.convolve(spent, [1, 1])) <= 25_000
    assert depths[-1] < depths[0]

    found = watching.watcher.observe([ALERT], ALERTED, END)
    assert found.symptoms
    assert 0 < watching.budget.spent(urgent=True).samples <= 250_000


def test_what_vanished_keeps_its_history_and_so_does_all_through_an_outage(server):
    watching = Watching(server.url)
    watching.refresh(T)
    for now in (T + 570, T + 2400):
        watching.refresh(now)
        frame = watching.watcher.history().frame
        (row,) = (row for row, signal in enumerate(frame.signals) if signal.component == "legacy")
        assert frame.signals[row].window == 240
        assert np.isfinite(frame.between(T - 1500, T - 90).values).all()
        assert np.isnan(frame.between(T + 300, T + 480).values[row]).all()
        assert not frame.between(T + 300, T + 480).unknown.any()


def test_a_signal_that_gets_room_later_gets_history_too(server, tmp_path):
    first = Watching(server.url, tmp_path)
    first.refresh(T)
    first.watcher.save()

    second = Watching(server.url, tmp_path, signals=CAP + 30)
    second.refresh(T + 60)

    for found in (second.watcher.observe([], T, T + 60), second.watcher.history()):
        assert len(found.frame.signals) > CAP
        assert np.isfinite(found.frame.between(T - 1500, T - 90).values).all()


def test_a_restart_resumes_from_disk(proxy, tmp_path):
    first = Watching(proxy.url, tmp_path, signals=5_000)
    first.refresh(T)
    first.watcher.save()
    proxy.seen.clear()

    second = Watching(proxy.url, tmp_path, signals=5_000)
    second.refresh(T + 120)

    assert not [params for params in proxy.ranges() if float(params["start"]) < T - 60]
    before, after = first.watcher.history().frame, second.watcher.history().frame
    both = sorted(before.row_of.keys() & after.row_of.keys())
    assert len(both) >= len(before.signals) - 1
    before, after = (frame.take([frame.row_of[id_] for id_ in both]) for frame in (before, after))
    np.testing.assert_array_equal(before.values, after.between(0, before.times[-1]).values)
    assert after.times[-1] > before.times[-1]


@pytest.mark.parametrize("jobs", [None, (422, b"too many series")], ids=["listed", "too many to list"])
def test_a_crashed_service_keeps_its_window_and_its_history_through_restarts(proxy, tmp_path, jobs):
    def legacy(watching):
        frame = watching.watcher.history().frame.between(T - 1200, T - 60)
        rows = [row for row, signal in enumerate(frame.signals) if signal.component == "legacy"]
        return [(frame.signals[row].window, set(frame.values[row].round(6))) for row in rows]

    first = Watching(proxy.url, tmp_path, signals=5_000)
    first.refresh(T)
    first.watcher.save()
    # This one is stopped before its first discovery.
    Watching(proxy.url, tmp_path, signals=5_000).watcher.save()
    proxy.seen.clear()
    proxy.fault = lambda path, _: jobs if path.endswith("/label/job/values") else None

    # By now its last sample is beyond Prometheus's lookback too.
    last = Watching(proxy.url, tmp_path, signals=5_000)
    last.refresh(T + 480)

    assert legacy(last) == legacy(first) == [(240, {5})]
    assert not [params for params in proxy.ranges() if float(params["start"]) < T - 60]


@pytest.mark.parametrize("restarts", [False, True])
def test_discovery_goes_on_when_a_label_has_been_renamed(tmp_path, restarts):
    def server(label):
        labels = {"job": "shop", "namespace": "a", label: "web-0"}
        requests = counter("http_requests_total", labels, np.arange(T - 1800, T + 900, 30), 5)
        return PrometheusServer(tmp_path / label, suite="").backfill([requests])

    with server("kubernetes_pod_name") as before, server("pod") as after, Proxy(before.url) as proxy:
        watching = Watching(proxy.url, tmp_path, signals=5_000)
        watching.refresh(T)
        watching.watcher.save()
        proxy.upstream = after.url
        if restarts:
            watching = Watching(proxy.url, tmp_path, signals=5_000)
        watching.refresh(T + 800)
    frame = watching.watcher.history().frame
    seen = [s.query for s, value in zip(frame.signals, frame.values[:, -1], strict=True) if value > 0]
    assert seen == ['sum(rate(http_requests_total{job="shop",namespace="a",pod=~"web-[^-]+"}[2m]))']


def test_a_restart_forgets_the_jobs_that_are_no_longer_listed():
    shared, own, bare = (
        Group(name, jobs=frozenset(jobs))
        for name, jobs in [("a", ["api", "old"]), ("b", ["old"]), ("c", [""])]
    )
    saved = Remembered((shared, own, bare), {"api": 15, "old": 300, "": 60})
    kept = Remembered((Group("a", jobs=frozenset(["api"])), bare), {"api": 15, "": 60})
    assert saved.only_jobs(["api"]) == kept


def test_what_was_saved_is_not_watched_once_discovery_is_off(proxy, tmp_path):
    first = Watching(proxy.url, tmp_path, signals=5_000)
    first.refresh(T)
    first.watcher.save()

    settings = Settings(prometheus={"url": proxy.url}, signals={"discover": False, "add": ["node_load1"]})
    second = Watcher(first.prometheus, settings, tmp_path)
    second.refresh(T)

    assert {signal.name for signal in second.history().frame.signals} == {"node_load1"}


@pytest.mark.parametrize("fault", [(429, b""), (404, b""), "cut", "hang"])
def test_when_prometheus_fails_what_is_held_is_returned_and_later_made_whole(proxy, fault, monkeypatch):
    watching = Watching(proxy.url)
    watching.refresh(T)
    proxy.fault = lambda *_: fault
    proxy.seen.clear()

    with monkeypatch.context() as patch:
        patch.setattr(watcher_module, "OBSERVE_SECONDS", 0.5 if fault == "hang" else 60)
        frame = watching.watcher.observe([ALERT], ALERTED, END).frame

    assert np.isfinite(frame.between(T - 600, T - 90).values).all()
    assert frame.between(ALERTED, END).unknown.all()
    assert any("could not be read" in note for note in frame.notes)
    assert len(proxy.seen) <= 14
    proxy.fault = lambda *_: None
    assert not watching.watcher.observe([ALERT], ALERTED, END).frame.between(T - 600, END).unknown.any()


def test_a_failing_server_is_asked_less_and_less_often(proxy):
    watching, proxy.fault = Watching(proxy.url), lambda *_: (503, b"")
    for now in range(T, T + 120):
        with pytest.raises(UnavailableError):
            watching.refresh(now)
    assert len(proxy.seen) <= 2 * 9
    assert not watching.watcher.ready
    assert "Nothing new could be read" in watching.watcher.observe([ALERT], ALERTED, END).frame.notes[0]

    proxy.fault = lambda *_: None
    watching.refresh(T + 150)
    assert watching.watcher.ready


def test_an_alert_does_not_wait_for_a_refresh_that_hangs(proxy):
    watching = Watching(proxy.url)
    watching.refresh(T)
    hanging = threading.Event()
    proxy.fault = lambda *_: hanging.set() or "hang"
    refresh = threading.Thread(target=watching.refresh, args=(END,))
    refresh.start()
    wait_for(hanging.is_set, "the refresh to hang")
    proxy.fault = lambda *_: None

    found = watching.watcher.observe([ALERT], ALERTED, END)

    assert refresh.is_alive()
    assert not found.frame.between(ALERTED, END).unknown.any()
    proxy.released.set()
    refresh.join()


def test_alerts_are_placed_by_workload_and_node(server):
    watching = Watching(server.url)
    watching.refresh(T)
    places = watching.watcher.places
    assert places(ALERT.labels) == {"shop/checkout"}
    assert places({"namespace": "data", "pod": "redis-0", "service": "kps-kubelet"}) == {
        "data/redis",
        "node/worker-1",
    }
    assert places({"job": "node-exporter", "instance": "10.0.0.0:9100", "namespace": "monitoring"}) == {
        "node/worker-1"
    }
    assert places({"job": "mysql", "instance": "db1:9104"}) == {"mysql/db1:9104", "host/db1"}
    assert places({"alertname": "Watchdog"}) == set()


def test_a_family_too_large_for_the_server_is_fetched_in_parts(proxy):
    settings = Settings(signals={"discover": False, "add": "container_memory_working_set_bytes"})
    whole = observe_server(proxy.url, settings, start=T, end=END).frame
    refusal = (422, json.dumps({"error": "the query exceeded the maximum number of series"}).encode())

    def too_many(_path, params):
        query = params.get("query", "")
        return refusal if query.startswith("max without") and not re.search("namespace[=!]~", query) else None

    proxy.fault = too_many
    parts = observe_server(proxy.url, settings, start=T, end=END).frame
    assert (parts.signals, parts.notes) == (whole.signals, ())
    np.testing.assert_array_equal(parts.values, whole.values)


def test_a_server_as_new_as_the_service_with_new_metrics_and_rules(tmp_path, make_prometheus):
    lines = ["depth 3"]
    with TextServer(lambda *_: "\n".join([*lines, f"ticks_total {time.time()}", ""])) as exporter:
        scraped = [{"job_name": "app", "static_configs": [{"targets": [exporter.address]}]}]
        with make_prometheus(tmp_path, scrape_configs=scraped, external_labels={"cluster": "prod"}) as server:
            watching = Watching(server.url)
            watcher = watching.watcher

            def watched():
                watching.refresh(time.time())
                return {signal.name: signal for signal in watcher.history().frame.signals}

            wait_for(
                lambda: getattr(watched().get("ticks_total"), "window", 0) == 4, "the interval", every=0.5
            )
            assert watcher.places({"namespace": "a", "service": "b", "cluster": "prod"}) == {"a/b"}

            lines.append("crashes 1")
            began = time.time()
            wait_for(lambda: named(watcher.observe([], began, time.time()).frame, "crashes"), "it", every=0.5)

            server.write_rules([{"alert": "Deep", "expr": "depth > 5"}])
            watching.prometheus.reload()
            wait_for(lambda: "crashes" in watched() and watcher.history().thresholds, "the rule", every=0.5)
            assert watcher.history().thresholds == {watched()["depth"].id: Threshold(above=5)}


def test_a_part_of_the_history_is_the_same_as_in_the_whole(server):
    watching = Watching(server.url, signals=5_000)
    watching.refresh(T)
    whole = watching.watcher.history().frame
    wanted = whole.signals[::50]
    part = watching.watcher.history(wanted, 600).frame

    recent = whole.between(whole.times[-1] - 600, np.inf)
    assert part.times.tolist() == recent.times.tolist()
    assert {signal.id for signal in wanted} <= part.row_of.keys()
    assert len(part.signals) < len(whole.signals) / 2
    np.testing.assert_array_equal(part.values, recent.values[[whole.row_of[s.id] for s in part.signals]])
