"""What the first line says happened, and the path and changes beside it."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import trca
from benchmarks.trca_systems import ThresholdSystem
from detectors.ranking.model import fitted_weights
from plugin.render.incident.headline import cause_line, evidence_text
from plugin.system.model import Change
from tests.support.observations import CHAIN, CPU, LATENCY, MEMORY, Shop, names, system

CALLS = (("frontend", "orders"), ("orders", "db"))


def told(shop, **observed):
    report = shop.analyze(observation=shop.observation(**observed))
    return report.diagnosis.kind, cause_line(report), report


def exact(shop, component, name, level, by, begin=0, **fields):
    return shop.add_as(component, name, level, 0, **fields).shift(component, name, by, begin)


def test_a_deploy_that_fails_is_named_and_a_harmless_one_beside_it_is_not():
    shop = Shop()
    for component in CHAIN:
        exact(shop, component, "error_ratio", 0, 0.4)
    changes = [
        Change("orders", "deploy", shop.at(-2), "2", "3"),
        Change("db", "deploy", shop.at(-2), "1.4", "1.5"),
    ]
    kind, line, report = told(shop, alert=("frontend", "error_ratio"), system=system(*CALLS, changes=changes))
    assert (kind, line) == (
        "deploy",
        "db: errors rose from 0% to 40% at 09:30:00 UTC, 30 s after its deploy of 1.5",
    )
    assert report.path == ["db", "orders", "frontend"]
    assert "Path: db → orders → frontend\nChanges: deploy of db " in evidence_text(report)


@pytest.mark.parametrize("alert", [("frontend", "error_ratio"), None])
def test_a_rollback_does_not_take_the_place_of_the_deploy(alert):
    shop = Shop()
    for component in CHAIN:
        exact(shop, component, "error_ratio", 0, 0.4)
    changes = [
        Change("db", "deploy", shop.at(-6), "1.3", "1.4"),
        Change("db", "deploy", shop.at(-2), "1.4", "1.5"),
        Change("db", "deploy", shop.at(8), "1.5", "1.4"),
    ]
    line = told(shop, alert=alert, system=system(*CALLS, changes=changes))[1]
    assert line.endswith("30 s after its deploy of 1.5, which was rolled back at 09:32:00 UTC")


@pytest.mark.parametrize("window", [60, 300])
@pytest.mark.parametrize("response", ["1.4", "1.6"], ids=["rollback", "hotfix"])
def test_a_response_within_the_alerts_rate_window_is_not_blamed(window, response):
    shop = Shop()
    for component in CHAIN:
        exact(shop, component, "error_ratio", 0, 0.4)
    changes = [
        Change("db", "deploy", shop.at(-2), "1.4", "1.5"),
        Change("db", "deploy", shop.at(4), "1.5", response),
    ]
    seen = shop.observation(alert=("frontend", "error_ratio"), system=system(*CALLS, changes=changes))
    signals = tuple(replace(signal, window=window) for signal in seen.frame.signals)
    report = shop.analyze(observation=replace(seen, frame=replace(seen.frame, signals=signals)))
    assert "after its deploy of 1.5" in cause_line(report)


def test_the_named_causes_deploy_is_told_even_if_another_root_seems_to_explain_its_trouble():
    shop = Shop().slow().shift("db", CPU, 0.7)
    seen = shop.observation(system=system(*CALLS, changes=[Change("orders", "deploy", shop.at(0), "2", "3")]))
    report = shop.analyze(observation=seen, priors={"orders": 99})
    assert "explained" in [term.name for term in report.suspects[0].terms]
    assert cause_line(report).endswith("right after its deploy of 3")


def test_a_deploy_of_a_kubernetes_workload_points_to_its_history():
    shop = exact(Shop().slow(), "db", "restarts", 0, 0, labels={"namespace": "shop", "statefulset": "my db"})
    report = told(shop, system=system(*CALLS, changes=[Change("db", "deploy", shop.at(0))]))[2]
    assert "`kubectl -n shop rollout history statefulset/'my db'`" in report.diagnosis.next_step


def test_connections_at_their_limit_say_the_limit_and_who_waits():
    shop = exact(Shop().slow(), "db", "pg_stat_database_numbackends", 12, 85, meaning={"limit": 100})
    kind, line, report = told(shop, system=system(*CALLS))
    assert kind == "connections_exhausted"
    assert line == "db: connections rose from 12 to 97 of 100 at 09:30:00 UTC; frontend waits for it"
    assert "pg_stat_activity" in report.diagnosis.next_step


def test_one_slow_replica_is_named_beside_its_peers():
    shop = Shop().shift("frontend", LATENCY, 0.4)
    for pod in ("a", "b", "c"):
        exact(shop, "catalog", pod, 0.009, 0.401 * (pod == "b"), metric=LATENCY, replica=pod)
    kind, line, report = told(shop)
    assert (kind, line) == (
        "slow_replica",
        "catalog: one of 3 replicas (b) answers in 410 ms, the others in 9 ms",
    )
    assert report.suspects[0].replica == "b"
    assert {"b", "c"} <= {trace.evidence.replica for trace in report.traces}


def test_a_callee_that_exports_nothing_can_be_the_cause():
    shop = Shop().time_calls("orders", "bank", 0.05).shift("orders", "calls to bank", 2)
    shop.shift("orders", LATENCY, 2).shift("frontend", LATENCY, 2)
    kind, line, report = told(shop, system=system(*CALLS, ("orders", "bank")))
    assert (kind, names(report)[0], report.path) == (
        "slow_dependency",
        "bank",
        ["bank", "orders", "frontend"],
    )
    assert "as orders sees it; it exports no metrics" in line
    assert evidence_text(report).startswith("1. bank: latency seen by orders rose from ")


def test_an_exhausted_pool_that_the_catalogue_does_not_know_gets_a_next_step():
    shop = exact(Shop().slow(), "db", "db_pool_checked_out", 1, 5, meaning={"limit": 6})
    kind, _, report = told(shop, system=system(*CALLS))
    assert kind == "pool_exhausted"
    assert "never returned" in report.diagnosis.next_step


def test_an_alert_on_a_dead_exporter_says_that_and_nothing_else():
    shop = exact(Shop(), "db", "up", 1, -1, meaning={"reporter": True})
    kind, line, _ = told(shop, alert=("db", "up"))
    assert (kind, line) == ("blind_spot", "No clear cause. db: only its exporter went down at 09:30:00 UTC")


def test_a_slow_path_is_told_from_a_slow_callee():
    shop = Shop().time_calls("orders", "db", 0.05).shift("orders", "calls to db", 2)
    shop.shift("orders", LATENCY, 2).shift("frontend", LATENCY, 2)
    assert told(shop, system=system(*CALLS))[0] == "slow_path"
    assert told(shop.shift("db", LATENCY, 2), system=system(*CALLS))[0] == "latency"


def test_a_kill_after_a_leak_says_both_and_a_frozen_process_is_not_called_dead():
    shop = exact(Shop().slow(), "db", "up", 1, -1)
    assert told(shop)[0] == "frozen"
    shop.series["db", MEMORY] = np.r_[np.linspace(2**28, 2**30, shop.history), np.full(20, np.nan)]
    kind, line, _ = told(shop)
    assert (kind, line) == (
        "memory_leak",
        "db: went down at 09:30:00 UTC, after its memory grew from 256 MiB to 1 GiB in 30 min",
    )


def test_an_onset_in_a_gap_is_given_as_a_bound():
    shop = Shop().slow(begin=8).shift("db", CPU, 0.7).shift("db", CPU, np.nan, -2, 1)
    line = cause_line(shop.analyze())
    assert "between 09:29:15 and 09:30:15 UTC, at least 105 s before frontend slowed" in line


def test_nothing_changed_is_said_only_of_what_was_seen():
    shop = Shop()
    seen = shop.observation(alert=None)
    unknown = np.zeros_like(seen.frame.unknown)
    unknown[2:, shop.history :] = True

    def line():
        frame = replace(seen.frame, values=np.where(unknown, np.nan, seen.frame.values), unknown=unknown)
        return cause_line(shop.analyze(observation=replace(seen, frame=frame)))

    assert line() == "No clear cause. Nothing changed among the 2 of 9 signals that could be seen"
    unknown[:, shop.history :] = True
    assert line() == "No clear cause. No signal could be seen since the alert began"


def test_changes_too_slight_to_name_a_cause_are_not_called_nothing():
    shop = Shop().shift("db", CPU, 0.7, 3, 5)
    report = shop.analyze(
        observation=shop.observation(alert=None), weights={**fitted_weights(), "no_fault": 99}
    )
    assert (report.verdict, report.changed_count) == ("none", 1)
    assert cause_line(report) == "No clear cause. Among 9 signals, 1 changed, but too little to name a cause"


def test_an_ambiguous_line_says_what_changed():
    shop = Shop().shift("frontend", LATENCY, 0.4)
    for component in ("orders", "db"):
        exact(shop, component, "shards", 10, 90)
    assert cause_line(shop.analyze()).startswith("No clear cause. Look first at ")
    assert " rose from " in cause_line(shop.analyze())


def test_confirmed_causes_tip_a_tie():
    shop = Shop().add("db", LATENCY, 0.19).slow()
    report = shop.analyze(priors={"orders": 1.5})
    assert (names(shop.analyze())[0], names(report)[0]) == ("db", "orders")
    assert "feedback" in [term.name for term in report.suspects[0].terms]


def test_the_roots_of_the_papers_simulation_come_out_of_the_command():
    assert trca.through_analyze(trca.prepare(ThresholdSystem.draw, systems=5, seed=3), 50) >= 0.9
