"""What probes, proxies, kubelets and disks report, and what may be concluded from it."""

from dataclasses import replace

import numpy as np
import pytest

from connectors.frame import Frame, Signal
from plugin.catalog import with_meanings
from plugin.render.incident.headline import cause_line
from tests.support.observations import CHAIN, CPU, LATENCY, Shop, names

RESTARTS, PENDING = "restarts", "pool_pending"


def with_event(shop, component, name, level, by, begin=0):
    return shop.add(component, name, level, noise=0).shift(component, name, by, begin)


@pytest.mark.parametrize(("begin", "first", "verdict"), [(0, "agent", "clear"), (4, "db", "ambiguous")])
def test_a_restart_after_the_symptom_is_never_the_clear_cause(begin, first, verdict):
    report = with_event(Shop().slow(), "agent", RESTARTS, 0, 1, begin).analyze()
    assert (names(report)[0], report.verdict) == (first, verdict)


def test_a_long_incident_does_not_excuse_a_late_restart():
    assert names(with_event(Shop(length=120).slow(), "agent", RESTARTS, 0, 1, 12).analyze())[0] == "db"


def test_a_queue_that_leaves_zero_in_a_waiting_caller_is_an_effect():
    assert names(with_event(Shop().slow(), "frontend", PENDING, 0, 30).analyze())[0] == "db"
    report = with_event(Shop().slow(), "db", PENDING, 0, 30).analyze()
    assert (names(report)[0], report.verdict) == ("db", "clear")


@pytest.mark.parametrize(("begin", "first"), [(4, "db"), (0, "proxy")])
def test_a_queue_without_a_latency_beside_it_is_blamed_only_if_it_came_first(begin, first):
    assert names(with_event(Shop().slow(begin=4), "proxy", PENDING, 0, 30, begin).analyze())[0] == first


def test_a_caller_that_waits_several_times_in_a_request_is_not_blamed_for_its_sockets():
    shop = Shop().shift("db", LATENCY, 0.9).shift("frontend", LATENCY, 3.6)
    for component in CHAIN:
        shop.add(component, "requests_per_second", 20)
    assert names(with_event(shop, "frontend", "open_sockets", 4, 4).analyze())[0] == "db"


@pytest.mark.parametrize(
    "name", ["probe_success", "envoy_cluster_membership_healthy", "redis_master_link_up"]
)
def test_what_cannot_reach_another_has_not_gone_down(name):
    shop = with_event(Shop(), "watcher", name, 1, -1)
    assert "went down" not in cause_line(shop.analyze())
    assert names(shop.slow().shift("db", CPU, 0.75).analyze())[0] == "db"


@pytest.mark.parametrize(
    ("name", "history"),
    [("filesystem_avail_bytes", np.linspace(8e10, 0, 120)), ("disk_percent", np.linspace(70, 100, 120))],
)
def test_a_disk_that_filled_steadily_is_first_when_it_runs_out_and_not_before(name, history):
    shop = Shop().slow()
    shop.series["host", name] = np.pad(history, (0, 20), "edge")
    first = shop.analyze().suspects[0]
    assert (first.component, first.reasons[0]) == ("host", "one of its resources reached its limit")
    shop.series["host", name] = np.linspace(history[0], history[60], 140)
    assert names(shop.analyze())[0] == "db"


@pytest.mark.parametrize("order", [1, -1])
def test_a_condition_reads_the_same_whichever_of_its_mirrors_comes_first(order):
    shop, name = Shop(), "kube_node_status_condition"
    pressed = (np.arange(len(shop.times)) >= shop.history).astype(float)
    signals = [
        Signal(f"{name} {status}", name, {"condition": "MemoryPressure", "status": status}, component="n1")
        for status in ("false", "true")
    ]
    frame = Frame.of(shop.times, signals[::order], np.array([1 - pressed, pressed][::order]))
    report = shop.analyze(observation=replace(shop.observation(alert=None), frame=with_meanings(frame)))
    assert cause_line(report) == "n1: memory pressure rose from 0 to 1 at 09:30:00 UTC"


@pytest.mark.parametrize(("failing", "noted"), [(30, False), (0, True)])
def test_requests_that_fail_are_no_fall_in_traffic(failing, noted):
    shop = Shop()
    for component in CHAIN:
        shop.add(component, "requests_per_second", 40).shift(component, "requests_per_second", -30)
        with_event(shop, component, "errors_per_second", 0, failing)
    assert any(note.startswith("Traffic fell") for note in shop.analyze().notes) == noted
