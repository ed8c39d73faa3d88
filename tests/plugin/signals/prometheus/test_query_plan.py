"""What is asked of a server: in full on a small one, and cheaply and then closely on a large one."""

from dataclasses import replace

import numpy as np
import pytest

from connectors.alert import Alert
from connectors.prometheus import Budget, Prometheus
from connectors.promql import Matcher
from connectors.rules import Rules
from plugin.config import Settings
from plugin.signals.exclusions import Exclusions
from plugin.signals.observation import Threshold
from plugin.signals.prometheus import screening
from plugin.signals.prometheus import watcher as watching
from plugin.signals.prometheus.close_read import focus
from plugin.signals.prometheus.discovery import discover
from plugin.signals.prometheus.drill_down import Drill
from plugin.signals.prometheus.families import ExpressionFamily
from plugin.signals.prometheus.fetching import Fetcher
from plugin.signals.prometheus.history import History
from plugin.signals.prometheus.inventory import Census, Group, Inventory
from plugin.signals.prometheus.query_plan import (
    LONGEST_CHOSEN_STEP,
    MIN_STANDING_POINTS,
    affordable_samples,
    affordable_step,
    dropped_notes,
    united,
    within_budget,
)
from plugin.signals.prometheus.source import observe_prometheus
from plugin.signals.prometheus.watcher import Watcher
from plugin.signals.prometheus.watches import Context, Watch, metric_watches
from plugin.system.components import NO_LAYOUT
from plugin.system.model import Edge
from tests.support.backends import Proxy, T, backend
from tests.support.kubernetes import ROLLED_OUT, SLOWED, Cluster, slow_rule

CULPRIT, CPU = "billing/ledger", "container_cpu_usage_seconds_total"
RECORD = f"namespace_pod_container:{CPU}:sum_irate"
PARTIAL_RECORD = "pod:container_network_receive_bytes:irate"
RULE, END = slow_rule("2m")["expr"], T + 210
LARGE, SMALL = 60, 5_000


@pytest.fixture(scope="module")
def cluster():
    """One of the culprit's two pods burns CPU, and a rollout comes at the same time."""
    cluster = Cluster(1200, T - 4000, culprit=CULPRIT, lag=60)
    cluster.fault_at, cluster.rollout_at = T, T - 60
    everything = [(target, series) for target in cluster.targets for series in target.series]
    cluster.bad_pod = min(s.labels["pod"] for _, s in everything if s.name == CPU and s.changed)
    for target, series in everything:
        if series.name == CPU and series.labels.get("pod") != cluster.bad_pod:
            series.changed = None
        if series.name == CPU and "container" in series.labels:
            target.series.append(replace(series, name=RECORD, counter=False))
        if series.name.startswith("container_network") and series.labels["namespace"] == "data":
            target.series.append(replace(series, name=PARTIAL_RECORD, counter=False))
    return cluster


@pytest.fixture(scope="module")
def server(cluster, tmp_path_factory, stack, program):
    with backend(
        tmp_path_factory.mktemp("plan"), cluster.history(T - 3900, T + 300, 30), stack, program
    ) as server:
        yield server


def connected(server, cap):
    settings = Settings(prometheus={"url": server.url}, budget={"signals": cap})
    return Prometheus(settings.prometheus.endpoint(), Budget()), settings


def plan_of(server, cap):
    prometheus, settings = connected(server, cap)
    return discover(Census(prometheus, prometheus.budget.account(), T, T), settings, Rules())


def test_a_small_server_is_watched_whole(server):
    plan = plan_of(server, SMALL)
    assert (plan.mode, plan.step, plan.cut) == ("all", 30, frozenset())
    assert {CPU, "http_request_duration_seconds_bucket"} <= {watch.family.name for watch in plan.watches}


def test_a_large_server_is_watched_by_means_and_by_rates_that_are_recorded_for_every_pod(server):
    plan = plan_of(server, LARGE)
    roles = {watch.family.name: watch.role for watch in plan.watches}
    assert (roles["http_request_duration_seconds_sum"], roles[RECORD]) == ("latency", "cpu")
    assert roles["container_network_receive_bytes_total"] == "traffic"
    assert not {CPU, PARTIAL_RECORD, "http_request_duration_seconds_bucket"} & roles.keys()
    assert "http_request_duration_seconds_count" not in roles


@pytest.mark.parametrize("cap", [LARGE + 100, SMALL])
def test_a_bad_pod_is_named_beside_its_peer(server, cluster, cap):
    prometheus, settings = connected(server, cap)
    found = observe_prometheus(prometheus, settings, start=T, end=END, alert=RULE, screen=True)
    pods = {(s.component, s.meaning.topic, s.replica) for s in found.frame.signals if s.replica}
    assert {pod[:2] for pod in pods} == {(CULPRIT, "cpu")}
    assert {pod[2] for pod in pods} > {cluster.bad_pod}
    assert found.frame.signals[found.frame.row_of[found.symptoms[0]]].component == SLOWED


def test_a_screen_keeps_what_moved_with_its_whole_history(server, monkeypatch):
    monkeypatch.setattr(screening, "MAX_COMPONENTS", 4)
    prometheus, settings = connected(server, LARGE)
    frame = observe_prometheus(prometheus, settings, start=T, end=END, alert=RULE, screen=True).frame
    long = {s.component for s, unknown in zip(frame.signals, frame.unknown, strict=True) if not unknown.any()}
    assert {CULPRIT, SLOWED} <= long
    assert "data/redis" not in long
    assert frame.times[0] < T - 3000
    assert any("were read in full" in note for note in frame.notes)


def test_an_alert_finds_signals_without_room_at_hand_and_the_suspects_rollout(server):
    plan = plan_of(server, LARGE)
    assert plan.cut
    with Proxy(server.url) as proxy:
        watcher = Watcher(*connected(proxy, LARGE))

        def standing_set_read_from():
            asked = (one for one in proxy.ranges() if any(w.key in one["query"] for w in plan.watches))
            return min((float(one["start"]) for one in asked), default=np.inf)

        watcher.refresh(END + 20)
        assert standing_set_read_from() < T - 3000
        proxy.seen.clear()
        watcher.observe([], T + 150, END)
        # Only the points that were not yet final at the refresh.
        assert standing_set_read_from() > END + 20 - plan.settle
        alert = Alert({"alertname": "Slow", "namespace": "shop"}, T + 150, expression=RULE)
        changes = watcher.observe([alert], T + 150, END, suspects=[ROLLED_OUT]).system.changes
    assert {(change.component, change.kind) for change in changes} == {(ROLLED_OUT, "deploy")}


def test_an_alert_soon_after_the_start_reads_only_a_short_baseline_of_a_costly_server(server, monkeypatch):
    monkeypatch.setattr(watching, "COSTLY_POINT", 0)
    monkeypatch.setattr(watching, "CATCH_UP_SAMPLES", 0)
    watcher = Watcher(*connected(server, LARGE))
    alert = Alert({"alertname": "Slow", "namespace": "shop"}, T + 150, expression=RULE)
    found = watcher.observe([alert], T + 150, END)
    assert found.symptoms
    assert found.frame.between(0, T + 149).times.size == watching.SHORTEST_BASELINE
    watcher.refresh(END + 20)
    assert watcher.observe([alert], T + 150, END).frame.times[0] < T - 3000


def test_a_second_look_within_a_step_does_not_read_a_costly_server_again(server, monkeypatch):
    monkeypatch.setattr(watching, "COSTLY_POINT", 0)
    watcher, fired = Watcher(*connected(server, LARGE)), END // 30 * 30 + 5
    alert = Alert({"alertname": "Slow", "namespace": "shop"}, fired, expression=RULE)
    first = watcher.observe([alert], fired, fired + 1)
    second = watcher.observe([alert], fired, fired + 4)
    assert first.frame.times[-1] == second.frame.times[-1] == fired + 1
    assert watcher.last_cost.samples == 0


def test_limits_are_not_read_between_two_steps(server):
    prometheus, history, times = connected(server, LARGE)[0], History(SMALL), np.array([END, END + 7.0])
    (cpu,) = (watch for watch in plan_of(server, LARGE).watches if watch.family.name == RECORD)
    fetcher = Fetcher(prometheus, prometheus.budget.account(), END + 7, between_steps=END + 7)
    fetcher.fill(history, [replace(cpu, role="limit")], times)
    assert history.read(times).unknown.all(axis=0).tolist() == [False, True]
    fetcher.fill(history, [cpu], times)
    assert not history.read(times).unknown.any()


def test_the_drill_down_reads_a_workload_once_when_its_namespace_is_read_too(server):
    plan, (prometheus, _) = plan_of(server, LARGE), connected(server, LARGE)
    census = Census(prometheus, prometheus.budget.account(), T, T)
    namespace = (Matcher("namespace", "=", "shop"),)
    workload = (*namespace, Matcher("pod", "=~", SLOWED.removeprefix("shop/") + "-.*"))

    def keys(drill, *scopes):
        return [watch.key for watch in drill.scoped_watches(plan, census, scopes, 1e9)]

    drill = Drill()
    assert keys(drill, namespace, workload) == keys(Drill(), namespace) != []
    assert keys(drill, workload) == keys(Drill(), workload) != []


def test_a_workloads_pools_stay_apart_on_a_large_server():
    name = "hikaricp_connections_active"
    inventory = Inventory(frozenset([name]), frozenset(["namespace", "pod", "pool"]), {}, None)
    context = Context(inventory, NO_LAYOUT, Exclusions(()))
    (watch,) = metric_watches(context, [Group(name, "pod")], per_component=True, role="pool")
    assert " by (namespace, pool, " in watch.key


def priced(role, samples, name=""):
    return Watch(ExpressionFamily(name or f"{role}_{samples}"), None, role, samples, 1)


def test_the_default_budget_holds_the_standing_set_of_a_million_series():
    # A cluster labelled as kube-prometheus-stack's reads about one sample a point for each of its series.
    samples = 1_100_000
    assert affordable_samples(Settings(), LONGEST_CHOSEN_STEP, MIN_STANDING_POINTS) > samples
    assert affordable_step(Settings(), 30, samples) == 30


@pytest.mark.parametrize(("samples", "step"), [(1_000, 15), (2_000_000, 30), (50_000_000, 60)])
def test_the_step_grows_with_the_cost_of_a_point_up_to_a_minute(samples, step):
    assert affordable_step(Settings(), 15, samples) == step


def test_what_the_user_asked_for_is_kept_first_and_what_is_dropped_is_named():
    wanted = [priced("latency", 500), priced("cpu", 100), priced("symptom", 800)]
    kept = within_budget(wanted, 1_000)
    assert [watch.role for watch in kept] == ["cpu", "symptom"]
    assert "latency_500" in dropped_notes(wanted, kept)[0]
    assert dropped_notes(kept, kept) == []


def test_rules_cost_no_more_than_all_other_watches():
    wanted = [priced("cpu", 50_000), priced("rule", 30_000), priced("rule", 40_000)]
    assert within_budget(wanted, 1e9) == wanted[:2]


def test_two_watches_of_one_query_become_one_with_the_tighter_threshold():
    first, second = priced("symptom", 1, "depth"), priced("rule", 1, "depth")
    first.threshold, second.threshold = Threshold(above=9), Threshold(above=5)
    assert [(watch.role, watch.threshold.above) for watch in united([first], [second])] == [("symptom", 5)]


def test_the_close_read_follows_the_calls_before_it_takes_what_moved_elsewhere():
    calls = [Edge("web", "api"), Edge("api", "db"), Edge("batch", "web")]
    moved = ["far1", "far2", "far3", "batch", "db"]
    assert focus(["web"], moved, calls, 5) == ["web", "db", "far1", "far2", "api"]
