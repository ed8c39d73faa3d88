"""What the analysis makes of small incidents whose truth is plain."""

from dataclasses import replace

import numpy as np
import pytest

from connectors.errors import InputError
from connectors.frame import Frame
from plugin.config.analysis import AnalysisSettings
from plugin.signals.observation import Threshold
from plugin.system.model import Edge, System
from plugin.workflows.analyze.analysis import LearntGraph, analyze, learn_graph
from tests.support.observations import CPU, LATENCY, MEMORY, Shop, names, signal_id


def test_a_resource_two_hops_away_is_named_with_its_values_and_onset():
    shop = Shop().slow(begin=2).shift("db", CPU, 0.75, 2)
    report = shop.analyze()
    best = report.suspects[0].series[0]
    assert (report.verdict, best.id, best.onset) == ("clear", signal_id("db", CPU), shop.at(2))
    assert (best.before, best.during) == pytest.approx((0.2, 0.95), rel=0.03)
    assert "its CPU use rose" in report.suspects[0].reasons
    assert sorted(scores := [s.score for s in report.suspects], reverse=True) == scores


def test_without_a_resource_the_first_to_move_is_named_though_its_callers_rose_more():
    shop = Shop().shift("db", LATENCY, 0.1).shift("orders", LATENCY, 1, 3).shift("frontend", LATENCY, 4, 6)
    report = shop.analyze()
    assert names(report)[0] == "db"
    assert {"it moved before others", "the alert is traced to it"} <= set(report.suspects[0].reasons)
    assert report.clusters[0].leader == signal_id("db", LATENCY)
    assert report.clusters[0].lags[signal_id("orders", LATENCY)] == 45


def test_a_rate_that_trails_a_gauge_by_less_than_its_window_is_not_said_to_be_later():
    shop = Shop().shift("orders", LATENCY, 2).shift("db", LATENCY, 2, 2)
    assert (
        "its trouble is traced to orders" in {s.component: s for s in shop.analyze().suspects}["db"].reasons
    )
    shop.windows["db", LATENCY] = 120.0
    report = shop.analyze()
    assert not any(
        "moved" in reason or "traced" in reason for suspect in report.suspects for reason in suspect.reasons
    )
    assert not any(cluster.lags for cluster in report.clusters)


def test_rivals_that_nothing_tells_apart_are_ambiguous_until_a_hint_does():
    shop = Shop().add("db", LATENCY, 0.19).slow()
    assert shop.analyze().verdict == "ambiguous"
    hinted = shop.analyze(
        observation=shop.observation(system=System((Edge("frontend", "orders"), Edge("orders", "db"))))
    )
    assert (hinted.verdict, names(hinted)[0]) == ("clear", "db")
    assert hinted.trca.roots == [signal_id("db", LATENCY)]


def test_a_symptom_alone_is_no_cause_and_a_quiet_stretch_has_none():
    report = Shop().shift("frontend", LATENCY, 2).analyze()
    assert (report.verdict, names(report)[0]) == ("none", "frontend")
    quiet = Shop().analyze()
    assert (quiet.verdict, quiet.trca.roots, quiet.clusters, len(quiet.suspects)) == ("none", [], [], 3)


def test_a_twitch_of_a_flat_signal_does_not_beat_the_fault():
    shop = Shop().slow().shift("db", CPU, 0.3).add("cache", MEMORY, 1e9, noise=0).shift("cache", MEMORY, 2e7)
    assert names(shop.analyze())[:2] == ["db", "orders"]


@pytest.mark.parametrize(
    ("name", "level", "by", "change"),
    [("up", 1, -1, "went down"), ("restarts", 3, 1, "restarted"), ("errors", 0, 5, "rose")],
)
def test_outages_restarts_and_errors_that_leave_zero_are_evidence(name, level, by, change):
    shop = Shop().shift("frontend", LATENCY, 2, 1).add("db", name, level, noise=0).shift("db", name, by)
    if name == "errors":
        shop.series["frontend", name] = np.roll(shop.series["db", name], 1) * (shop.times > shop.at(0))
    alert = ("frontend", name if name == "errors" else LATENCY)
    best = shop.analyze(observation=shop.observation(alert)).suspects[0].series[0]
    assert (best.id, best.change) == (signal_id("db", name), change)


def test_a_component_that_vanishes_is_named_but_one_that_could_not_be_seen_is_not():
    shop = Shop().slow()
    for name in (LATENCY, CPU, MEMORY):
        shop.shift("db", name, np.nan)
    report = shop.analyze()
    assert (report.verdict, names(report)[0], report.suspects[0].series[0].change) == (
        "clear",
        "db",
        "vanished",
    )
    seen = shop.observation()
    unseen = replace(seen, frame=replace(seen.frame, unknown=np.isnan(seen.frame.values)))
    report = shop.analyze(observation=unseen)
    assert names(report)[0] == "orders"
    assert "3 signals could not be read during the incident." in report.notes


def test_a_short_baseline_from_a_drill_down_is_enough():
    shop = Shop().slow().shift("db", CPU, 0.7).shift("db", CPU, np.nan, -120, -12)
    seen = shop.observation()
    report = shop.analyze(
        observation=replace(seen, frame=replace(seen.frame, unknown=np.isnan(seen.frame.values)))
    )
    assert (report.verdict, report.suspects[0].series[0].id) == ("clear", signal_id("db", CPU))


@pytest.mark.parametrize("replicas", [-1, 1])
def test_a_rollout_that_lasts_as_long_as_the_incident_does_not_beat_throttling(replicas):
    shop = Shop(length=4).shift("frontend", LATENCY, 2).add("db", "cpu_throttled_ratio", 0.01)
    shop.shift("db", "cpu_throttled_ratio", 0.5).add("web", "pods_ready", 3, noise=0).add("web", CPU, 0.3)
    shop.shift("web", "pods_ready", replicas).shift("web", CPU, 0.15)
    assert names(shop.analyze())[0] == "db"


def test_what_happens_every_night_at_this_hour_is_discounted():
    shop = Shop(history=4 * 288, length=6, step=300.0).slow().shift("db", CPU, 0.3).add("backup", CPU, 0.2)
    shop.shift("backup", CPU, 3)
    assert names(shop.analyze())[:2] in (["db", "backup"], ["backup", "db"])
    for day in (1, 2, 3):
        shop.shift("backup", CPU, 3, -288 * day, 6 - 288 * day)
    report = shop.analyze()
    assert (report.verdict, names(report)[0], names(report)[-1]) == ("clear", "db", "backup")


def test_a_fault_that_returns_soon_after_its_last_bout_is_still_seen():
    shop = Shop().slow().shift("db", CPU, 0.7).shift("db", CPU, 0.7, -24, -4).slow(begin=-24, end=-4)
    best = shop.analyze().suspects[0].series[0]
    assert (best.id, best.onset) == (signal_id("db", CPU), shop.at(0))


def test_coarse_old_history_and_fine_recent_history_work_together():
    shop = Shop(history=400).slow().shift("db", CPU, 0.7)
    shop.times[:340] = shop.times[340] - 3600.0 * np.arange(340, 0, -1)
    report = shop.analyze()
    assert (report.verdict, names(report)[0], report.step) == ("clear", "db", 15)


def test_your_threshold_makes_a_small_change_a_crossing():
    shop = Shop().add("db", "connections", 95, noise=0.001).shift("db", "connections", 1.2)
    pool = signal_id("db", "connections")
    assert pool not in shop.analyze().trca.roots
    report = shop.analyze(observation=shop.observation(thresholds={pool: Threshold(above=96)}))
    best = report.suspects[0].series[0]
    assert (report.trca.roots, best.id, best.threshold, best.threshold_source) == ([pool], pool, 96, "rule")


def test_a_configured_threshold_makes_a_large_change_normal():
    shop = Shop().shift("db", CPU, 0.5)
    allowed = {signal_id("db", CPU): Threshold(above=2, source="configuration")}
    report = shop.analyze(observation=shop.observation(thresholds=allowed))
    assert (report.verdict, report.trca.roots) == ("none", [])


def test_a_signal_that_was_always_beyond_its_threshold_is_no_evidence():
    shop = Shop().add("old", "up", 0, noise=0)
    limits = {
        signal_id("db", CPU): Threshold(above=0.1),
        signal_id("old", "up"): Threshold(below=0, inclusive=True),
    }
    report = shop.analyze(observation=shop.observation(thresholds=limits))
    assert (report.verdict, report.trca.roots) == ("none", [])


@pytest.mark.parametrize("start", [-60, 0, 9, 15])
def test_the_onset_is_found_when_the_start_is_early_or_late(start):
    shop = Shop().slow(lag=2).shift("db", CPU, 0.7)
    report = shop.analyze(start)
    assert (report.verdict, names(report)[0], report.start) == ("clear", "db", shop.at(start))
    assert report.suspects[0].series[0].onset == shop.at(0)


@pytest.mark.parametrize("age", [3, 10, 45])
def test_from_an_alert_the_start_is_traced_back_on_a_server_two_minutes_old(age):
    shop = Shop(history=120 - age, length=age, step=1.0).slow(begin=age // 3).shift("db", MEMORY, 1e9)
    report = shop.analyze(age - 2, start_is_alert=True)
    assert (report.verdict, names(report)[0], report.start) == ("clear", "db", shop.at(0))


def short_fault(step, lasts, over_for):
    """The alert begins `over_for` steps after a fault of `lasts` steps has ended."""
    shop = Shop(length=lasts + over_for + 2, step=step).slow(end=lasts).shift("db", CPU, 0.7, 0, lasts)
    observation = shop.observation(thresholds={signal_id("frontend", LATENCY): Threshold(above=1.0)})
    return shop, shop.analyze(lasts + over_for, observation, start_is_alert=True)


@pytest.mark.parametrize(("step", "lasts", "over_for"), [(1.0, 12, 18), (5.0, 6, 6), (15.0, 3, 4)])
def test_a_rule_that_is_evaluated_in_the_past_still_leads_to_a_fault_that_is_over(step, lasts, over_for):
    shop, report = short_fault(step, lasts, over_for)
    assert (report.verdict, names(report)[0], report.start) == ("clear", "db", shop.at(0))


def test_a_crossing_long_before_the_alert_is_not_what_it_is_about():
    _, report = short_fault(15.0, 3, 20)
    assert report.verdict == "none"


def test_an_earlier_crossing_does_not_move_an_alert_whose_signal_is_past_its_limit():
    shop = Shop(step=5.0).slow(begin=-20, end=-14).shift("db", CPU, 0.7, -20, -14)
    shop.shift("frontend", LATENCY, 0.9).shift("frontend", MEMORY, 1e9)
    observation = shop.observation(thresholds={signal_id("frontend", LATENCY): Threshold(above=1.0)})
    report = shop.analyze(1, observation, start_is_alert=True)
    assert (names(report)[0], report.start) == ("frontend", shop.at(0))


def two_faults(end=None):
    """db's CPU, and later a fault of orders' own."""
    shop = Shop(length=40).shift("db", CPU, 3, 0, end).shift("db", LATENCY, 0.9, 0, end)
    return (
        shop.shift("orders", LATENCY, 0.9, 2)
        .shift("orders", MEMORY, 3e8, 6)
        .shift("frontend", LATENCY, 0.9, 4)
    )


def test_marking_the_root_fixed_runs_again_on_what_remains():
    shop = two_faults()
    assert (names(shop.analyze())[0], shop.analyze().recovered) == ("db", [])
    report = shop.analyze(fixed=["db", "unheard of"])
    assert (names(report)[:2], report.recovered) == (["orders", "db"], ["db"])
    assert "marked fixed" in report.suspects[1].reasons
    assert not any('"db"' in root for root in report.trca.roots)


@pytest.mark.parametrize("end", [8, 30])
def test_a_root_that_recovers_while_the_trouble_goes_on_gives_way_and_stays_in_view(end):
    report = two_faults(end).analyze()
    assert (names(report)[:2], report.recovered) == (["orders", "db"], ["db"])


def test_a_root_stays_first_when_everything_has_recovered():
    report = Shop(length=40).slow(lag=3, end=15).shift("db", CPU, 0.7, 0, 15).analyze()
    assert (report.verdict, names(report)[0], report.recovered) == ("clear", "db", [])


def with_past_incidents():
    shop = Shop(history=1500)
    for begin in np.sort(shop.rng.choice(np.arange(-1490, -20, 12), 30, replace=False)):
        shop.slow(lag=1, begin=int(begin), end=int(begin) + int(shop.rng.integers(1, 5)))
    return shop.slow()


@pytest.mark.parametrize("engine", ["pruned", "full"])
def test_the_graph_from_past_incidents_finds_the_root_of_a_simultaneous_one(engine):
    report = with_past_incidents().analyze(settings=AnalysisSettings(engine=engine))
    assert (report.trca.roots, names(report)[0]) == ([signal_id("db", LATENCY)], "db")
    assert (signal_id("db", LATENCY), signal_id("orders", LATENCY)) in report.trca.edges
    assert not any("too few" in note for note in report.notes)


def test_a_stored_graph_serves_after_signals_have_come_and_gone():
    past = with_past_incidents()
    stored = learn_graph(past.observation(), past.at(0), AnalysisSettings()).model_dump_json()
    shop = Shop().slow().add("new", CPU, 0.1)
    del shop.series["frontend", LATENCY]
    assert any("too few anomalies" in note for note in shop.analyze().notes)
    report = shop.analyze(graph=LearntGraph.model_validate_json(stored))
    assert report.trca.edges == [(signal_id("db", LATENCY), signal_id("orders", LATENCY))]
    assert "The alert's own metric has no data, so the ranking could not use it." in report.notes


def test_many_anomalies_are_all_ranked_and_the_narrowing_is_told():
    shop = Shop(length=600).slow().shift("db", CPU, 0.7)
    for index in range(250):
        shop.add(f"s{index}", LATENCY, 0.1).shift(f"s{index}", LATENCY, 0.2, index % 7)
    report = shop.analyze()
    assert names(report)[0] == "db"
    assert any("only the strongest 200" in note for note in report.notes)
    assert len(report.traces) <= 40
    assert all(len(trace.times) <= 240 and trace.times[0] < report.start for trace in report.traces)


@pytest.mark.parametrize(
    ("start", "end", "words"), [(-900, 100, "no history before"), (9000, 9900, "No sample lies between")]
)
def test_an_interval_outside_the_data_is_refused_with_the_datas_span(start, end, words):
    shop = Shop()
    with pytest.raises(InputError, match=f"{words}.*the data runs from 2025-03-14T09:00:00Z"):
        analyze(shop.observation(), shop.times[0] + start, shop.times[0] + end, AnalysisSettings())


def test_no_signals_is_refused_and_gives_an_empty_graph():
    empty = replace(Shop().observation(), frame=Frame.of([1, 2], [], np.empty((0, 2))))
    with pytest.raises(InputError, match="no signals"):
        analyze(empty, 2, 2, AnalysisSettings())
    assert learn_graph(empty, 2, AnalysisSettings()).edges == []


@pytest.mark.parametrize("lag", [0, 2])
def test_an_alert_on_the_cause_itself_is_not_blamed_on_its_callers(lag):
    shop = Shop().slow(lag)
    assert names(shop.analyze(observation=shop.observation(alert=("db", LATENCY))))[0] == "db"


def test_a_copy_of_the_alerts_signal_is_not_its_cause():
    shop = Shop().shift("frontend", LATENCY, 2)
    shop.series["rule", LATENCY] = shop.series["frontend", LATENCY].copy()
    report = shop.analyze(observation=shop.observation(alert=("rule", LATENCY)))
    assert (report.verdict, report.symptom.component) == ("none", "frontend")
    assert "rule" not in names(report)


def test_of_an_alerts_many_series_one_that_moved_is_the_symptom():
    shop = Shop().shift("orders", LATENCY, 2)
    symptoms = tuple(signal_id(component, LATENCY) for component in ("frontend", "orders", "db"))
    assert shop.analyze(observation=replace(shop.observation(), symptoms=symptoms)).symptom.id == symptoms[1]


def test_resources_that_pile_up_in_waiting_callers_are_effects():
    shop = Shop().slow(lag=3).shift("orders", CPU, 0.15, 4).shift("frontend", MEMORY, 2e8, 7)
    assert names(shop.analyze())[0] == "db"


def test_a_cluster_is_dated_by_its_onsets_and_not_by_an_earlier_blip():
    shop = Shop(length=40).shift("orders", LATENCY, 0.9, 0, 6)
    shop.shift("db", CPU, 0.05, 14, 15).shift("db", CPU, 0.75, 25)
    assert [cluster.start for cluster in shop.analyze().clusters] == [shop.at(0), shop.at(25)]


def test_a_fault_that_filled_a_third_of_a_short_history_is_seen_when_it_returns():
    shop = Shop(history=20, length=4, step=60.0).add("db", CPU, 0.2, 0.25).add("frontend", LATENCY, 0.4, 0.3)
    for begin, end in ((-18, -10), (0, None)):
        shop.shift("db", CPU, 0.5, begin, end).shift("frontend", LATENCY, 1.0, begin, end)
    report = shop.analyze()
    assert (names(report)[0], report.suspects[0].series[0].label) == ("db", "CPU")


def test_a_leak_that_stopped_before_the_start_is_not_blamed_for_the_next_fault():
    shop = Shop(length=6).add("mailer", "shards", 10).shift("mailer", "shards", 200)
    shop.series["db", MEMORY][shop.history - 8 :] += np.minimum(np.arange(1, 15), 6) * 3e8
    assert names(shop.analyze(observation=shop.observation(alert=None)))[0] == "mailer"


def test_a_series_that_merely_appeared_leads_no_cluster():
    shop = Shop().slow(lag=2).add("search", "requests_per_second", 5)
    shop.series["search", "requests_per_second"][: shop.history - 2] = np.nan
    assert [cluster.leader for cluster in shop.analyze().clusters] == [signal_id("db", LATENCY)]
