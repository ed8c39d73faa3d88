"""Telling a cause from the services that call it, and from what it sets off."""

import numpy as np
import pytest

from tests.support.observations import CHAIN, CPU, LATENCY, MEMORY, Shop, names

ERRORS, SOCKETS, QUEUE = "errors_per_second", "open_sockets", "queue_depth"


def with_waiting_callers():
    shop = Shop().slow()
    return shop.add("orders", SOCKETS, 20).shift("orders", SOCKETS, 60).shift("orders", MEMORY, 1e8)


def test_sockets_and_memory_that_pile_up_with_a_callers_latency_are_effects():
    report = with_waiting_callers().analyze()
    assert names(report)[:2] == ["db", "orders"]
    assert report.suspects[1].series[0].label == "latency"


def test_sockets_that_grow_far_beyond_the_latency_are_a_cause():
    assert names(with_waiting_callers().shift("orders", SOCKETS, 2000).analyze())[0] == "orders"


def test_sockets_that_grew_before_anything_slowed_are_a_cause():
    shop = Shop().slow(begin=4).add("orders", SOCKETS, 20).shift("orders", SOCKETS, 60)
    assert names(shop.analyze())[0] == "orders"


@pytest.mark.parametrize("name", [CPU, "cpu_throttled_ratio"])
def test_waiting_does_not_explain_work(name):
    assert names(Shop().slow().add("orders", name, 0.1).shift("orders", name, 0.3).analyze())[0] == "orders"


@pytest.mark.parametrize("seed", range(3))
def test_of_equal_delays_the_steepest_is_the_cause(seed):
    shop = Shop(seed=seed).add("db", LATENCY, 0.13).slow()
    assert names(shop.analyze())[0] == "db"


@pytest.mark.parametrize("late", ["db", "orders"])
def test_a_scrape_out_of_phase_does_not_decide(late):
    shop = Shop()
    for component in CHAIN:
        shop.shift(component, LATENCY, 0.9, int(component == late))
    assert names(shop.analyze())[0] == "db"


def test_of_services_that_fail_alike_the_quickest_is_the_cause():
    shop = Shop()
    for component, usual in (("frontend", 0.0), ("orders", 0.0), ("db", 0.3)):
        shop.add(component, ERRORS, usual, noise=0.3).shift(component, ERRORS, 20)
    report = shop.analyze(observation=shop.observation(alert=("frontend", ERRORS)))
    assert names(report)[0] == "db"


def test_another_latency_counts_though_the_alerts_metric_is_calm_there():
    shop = Shop().add("db", "query_duration_seconds", 0.004).shift("db", "query_duration_seconds", 0.1)
    report = shop.shift("db", LATENCY, -0.001).shift("frontend", LATENCY, 0.9).analyze()
    assert (names(report)[0], report.verdict) == ("db", "clear")


@pytest.mark.parametrize("name", ["query_duration_seconds", "requests_per_second", "shards_moving"])
@pytest.mark.parametrize("resource", [CPU, QUEUE])
def test_what_moved_before_everything_outranks_a_resource_that_followed(name, resource):
    shop = Shop().add("db", name, 0.01).shift("db", name, 0.15).add("orders", resource, 0.2)
    report = shop.shift("orders", resource, 0.5, 3).shift("frontend", LATENCY, 0.9, 6).analyze()
    assert names(report)[0] == "db"
    assert "it moved before others" in report.suspects[0].reasons


@pytest.mark.parametrize(("begin", "start_is_alert"), [(-3, False), (-30, True)])
def test_a_change_before_the_given_start_or_long_before_is_no_forerunner(begin, start_is_alert):
    shop = Shop().slow().shift("db", CPU, 0.5).add("batch", "rows", 10).shift("batch", "rows", 90, begin)
    assert names(shop.analyze(start_is_alert=start_is_alert))[0] == "db"


def test_a_usual_twitch_just_before_a_jump_is_not_its_onset():
    shop = Shop()
    sockets = shop.series["db", SOCKETS] = np.full(len(shop.times), 9.0)
    sockets[::12] += 1
    report = shop.shift("db", SOCKETS, 1, -2, 0).shift("db", SOCKETS, 9).analyze()
    assert report.suspects[0].series[0].onset == shop.at(0)


def test_a_root_whose_requests_still_fail_has_not_recovered_with_its_cpu():
    shop = Shop(length=40).slow().shift("db", CPU, 2, 0, 12).shift("db", LATENCY, -0.9, 12)
    report = shop.add("db", ERRORS, 0.0).shift("db", ERRORS, 20).analyze()
    assert report.recovered == []


def test_an_alert_that_a_target_died_names_it_though_other_trouble_came_first():
    shop = Shop().shift("db", CPU, 0.7, -4).slow(lag=2, begin=-4).add("mailer", "up", 1, noise=0)
    observation = shop.shift("mailer", "up", -1, 3).observation(alert=("mailer", "up"))
    assert names(shop.analyze(3, observation, start_is_alert=True))[0] == "mailer"


def test_errors_that_leave_zero_count_at_once_on_a_young_server():
    shop = Shop(history=80, length=4, step=1.0)
    for component, usual, failing in (("frontend", 0.3, 5), ("db", 0.0, 9)):
        shop.add(component, ERRORS, usual, noise=0.3)
        shop.series[component, ERRORS][-4:] += failing * np.arange(1, 5) / 4
        shop.windows[component, ERRORS] = 10.0
    report = shop.analyze(2, shop.observation(alert=("frontend", ERRORS)), start_is_alert=True)
    assert names(report)[0] == "db"


def test_a_single_newest_point_counts_when_the_alert_is_as_new():
    shop = Shop(length=2).slow().shift("db", LATENCY, -0.9, 0, 1)
    assert names(shop.analyze(1, start_is_alert=True))[0] == "db"


def test_a_resource_that_moved_long_after_the_alert_is_not_the_cause():
    shop = Shop().slow().add("batch", CPU, 0.1).shift("batch", CPU, 0.9, 11)
    assert names(shop.analyze())[0] == "db"


@pytest.mark.parametrize(("leaking", "label"), [("search", "latency"), ("db", "memory")])
def test_a_slow_leak_is_blamed_only_where_requests_suffer(leaking, label):
    shop = Shop().slow().add("search", LATENCY, 0.1).add("search", MEMORY, 5e8, noise=0.01)
    shop.series[leaking, MEMORY][-70:] += np.linspace(0, 8e8, 70)
    first = shop.analyze().suspects[0]
    assert (first.component, first.series[0].label) == ("db", label)


@pytest.mark.parametrize(("name", "by", "begin"), [("go_memstats_next_gc_bytes", 8, -2), ("shards", 40, -20)])
def test_bookkeeping_or_a_change_out_of_step_with_the_chain_is_no_forerunner(name, by, begin):
    shop = Shop(step=1.0).slow(lag=1).shift("db", CPU, 0.5).add("proxy", name, 10)
    report = shop.shift("proxy", name, by, begin).analyze(3, start_is_alert=True)
    assert names(report)[0] == "db"
    assert all("it moved before others" not in suspect.reasons for suspect in report.suspects)
