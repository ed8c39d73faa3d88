"""Each term of evidence: where it applies, and a near miss where it does not."""

import ast
from pathlib import Path

import numpy as np
import pytest

import detectors.ranking
from detectors.ranking.model import NO_FAULT_PRIORS, PRIORS, fitted_weights
from plugin.config.analysis import AnalysisSettings
from plugin.signals.observation import Threshold
from plugin.system.model import Change
from plugin.workflows.analyze.methods import measure_incident
from plugin.workflows.analyze.search import search
from tests.support.observations import CHAIN, CPU, LATENCY, MEMORY, Shop, signal_id, system

ERRORS, REQUESTS, SOCKETS = "error_ratio", "requests_per_second", "open_sockets"
CALLS = (("frontend", "orders"), ("orders", "db"))
CHAINED = system(*CALLS)


def ranking(shop, **observed):
    measured = measure_incident(shop.observation(**observed), shop.at(0), shop.times[-1], AnalysisSettings())
    return measured.components, search(measured, PRIORS)[0].ranking


def applies(term, shop, **observed):
    """The components in which the term has a good part of its full value."""
    components, ranked = ranking(shop, **observed)
    return {name for name, value in zip(components, ranked.findings[term].value, strict=True) if value > 0.4}


def step(shop, component, name, level, by, begin=0):
    return shop.add(component, name, level, noise=0).shift(component, name, by, begin)


def failing(**shares):
    shop = Shop()
    for component in CHAIN:
        step(shop.add(component, REQUESTS, 50), component, ERRORS, 0, shares.get(component, 0))
    return shop


def test_outage():
    shop = step(Shop().slow(), "db", "up", 1, -1)
    assert applies("outage", shop) == {"db"}
    assert not applies("outage", shop, system=system(planned_ends=frozenset({"db"})))


def test_restart():
    shop = step(Shop().slow(), "db", "restarts", 0, 1)
    assert applies("restart", shop) == {"db"}
    assert not applies("restart", shop, system=system(changes=[Change("db", "deploy", shop.at(0))]))


@pytest.mark.parametrize(("by", "exhausted"), [(77, {"db"}), (40, set())])
def test_exhaustion(by, exhausted):
    shop = (
        Shop().slow().add_as("db", "connections", 20, meaning={"limit": 100}).shift("db", "connections", by)
    )
    assert applies("exhaustion", shop) == exhausted


def test_contention():
    shop = (
        Shop().slow().add_as("db", "waits", 0, meaning={"kind": "saturation", "topic": "locks", "worse": 1})
    )
    assert not applies("contention", shop)
    assert applies("contention", shop.shift("db", "waits", 8)) == {"db"}


def test_cpu():
    assert applies("cpu", Shop().slow().shift("db", CPU, 0.7).shift("orders", CPU, 0.03)) == {"db"}
    everywhere = Shop().slow()
    for component in ("a", "b", "c", "d", "e"):
        everywhere.add(component, CPU, 0.2).shift(component, CPU, 0.3)
    assert not applies("cpu", everywhere)


def test_memory():
    assert applies("memory", Shop().slow().shift("orders", MEMORY, 1e9)) == {"orders"}
    assert not applies("memory", Shop().slow().shift("orders", MEMORY, 1e8))


def test_disk():
    shop = Shop().slow().add("db", "disk_used_bytes", 1e9, noise=0.001)
    assert applies("disk", shop.shift("db", "disk_used_bytes", 4e9)) == {"db"}
    assert not applies("disk", shop.shift("db", "disk_used_bytes", -4.5e9))


def test_machine():
    shop = (
        Shop().slow().add_as("host", "load", 1, meaning={"kind": "saturation", "topic": "cpu", "host": True})
    )
    assert applies("machine", shop.shift("host", "load", 9)) == {"host"}
    assert not applies("machine", shop.shift("db", CPU, 2))


@pytest.mark.parametrize(("by", "piled"), [(2000, {"orders"}), (60, set())])
def test_pile_up(by, piled):
    assert applies("pile_up", Shop().slow().add("orders", SOCKETS, 20).shift("orders", SOCKETS, by)) == piled


def test_unknown():
    shop = Shop().add("db", "shards", 10).shift("db", "shards", 50)
    assert applies("unknown", shop) == {"db"}
    assert not applies("unknown", shop, alert=("db", "shards"))


def test_stopped_work():
    shop = Shop().add_as("worker", "done", 5, 0.3, meaning={"kind": "traffic", "topic": "consumed"})
    shop.series["worker", "done"][shop.history :] = 0
    assert not applies("stopped_work", shop)
    assert applies("stopped_work", step(shop, "broker", "queue_length", 1, 300)) == {"worker"}


def test_flood():
    shop = Shop()
    for component in CHAIN:
        shop.add(component, REQUESTS, 10).shift(component, REQUESTS, 100)
    assert not applies("flood", shop, system=CHAINED)
    assert applies("flood", shop.slow(), system=CHAINED) == {"frontend"}


@pytest.mark.parametrize(
    ("changed", "at", "blamed"), [("db", -1, {"db"}), ("orders", -1, set()), ("db", 9, set())]
)
def test_change(changed, at, blamed):
    shop = failing(frontend=0.3, orders=0.3, db=0.3)
    deployed = system(*CALLS, changes=[Change(changed, "deploy", shop.at(at))])
    assert applies("change", shop, alert=("frontend", ERRORS), system=deployed) == blamed


@pytest.mark.parametrize(("slow", "odd"), [("b", {"db"}), ("abc", set())])
def test_odd_replica(slow, odd):
    shop = Shop().slow()
    for pod in "abc":
        shop.add_as(
            "db", pod, 0.01, metric="query_seconds", replica=pod, meaning={"kind": "latency", "worse": 1}
        )
        shop.shift("db", pod, 0.5 * (pod in slow))
    assert applies("odd_replica", shop) == odd


def test_a_new_replica_is_judged_by_its_peers():
    shop = Shop()
    for pod, latency in (("a", 0.01), ("b", 0.01), ("canary", 0.5)):
        shop.add_as("db", pod, latency, metric="query_latency_seconds", replica=pod)
    shop.series["db", "canary"][: shop.history] = np.nan
    assert applies("odd_replica", shop) == {"db"}


def test_steepest():
    components, ranked = ranking(Shop().slow())
    assert [components[at] for at in np.argsort(-ranked.findings["steepest"].value)] == [
        "db",
        "orders",
        "frontend",
    ]


def test_lost_time():
    shop = Shop().slow().add("admin", LATENCY, 0.01).shift("admin", LATENCY, 2)
    for component in (*CHAIN, "admin"):
        shop.add(component, REQUESTS, 0.1 if component == "admin" else 50)
    assert applies("lost_time", shop) == set(CHAIN)


def test_own_time():
    shop = Shop().shift("orders", LATENCY, 2).shift("frontend", LATENCY, 2)
    assert applies("own_time", shop, system=CHAINED) == {"orders"}
    assert not applies("own_time", shop)


def test_waits_for_others():
    assert applies("waits_for_others", Shop().slow(), system=CHAINED) == {"frontend", "orders"}


@pytest.mark.parametrize(
    ("slow", "blamed"), [(["orders"], {"orders"}), (["orders", "search"], {"frontend"}), ([], set())]
)
def test_slow_path(slow, blamed):
    shop = Shop().add("search", LATENCY, 0.2).shift("frontend", LATENCY, 2)
    for callee in ("orders", "search"):
        shop.time_calls("frontend", callee, 0.2).shift("frontend", f"calls to {callee}", 2 * (callee in slow))
    assert applies("slow_path", shop, system=system(("frontend", "orders"), ("frontend", "search"))) == blamed


def test_quicker():
    assert applies("quicker", Shop().shift("orders", LATENCY, -0.18)) == {"orders"}


def test_errors():
    shop = failing(frontend=0.3, orders=0.3, db=0.002)
    assert applies("errors", shop, alert=("frontend", ERRORS)) == {"frontend", "orders"}


def test_deepest_errors():
    assert applies(
        "deepest_errors", failing(frontend=0.3, orders=0.3, db=0.3), alert=("frontend", ERRORS)
    ) == {"db"}


def test_own_errors():
    shop = failing(frontend=0.3, orders=0.3)
    assert applies("own_errors", shop, alert=("frontend", ERRORS), system=CHAINED) == {"orders"}


@pytest.mark.parametrize(("lag", "first"), [(3, {"db"}), (0, set())])
def test_moved_first(lag, first):
    assert applies("moved_first", Shop().slow(lag)) == first


def test_root():
    assert applies("root", Shop().slow(), system=CHAINED) == {"db"}
    assert not applies("root", Shop().slow())


def test_explained():
    assert applies(
        "explained", Shop().slow().shift("orders", CPU, 1).shift("db", LATENCY, -0.9), system=CHAINED
    ) <= {"frontend"}
    assert "orders" in applies("explained", Shop().slow().shift("db", CPU, 1))


def test_explains_others():
    assert applies("explains_others", Shop().slow().shift("db", CPU, 1)) == {"db"}


def test_off_the_path():
    shop = Shop().slow().add("batch", CPU, 0.1).shift("batch", CPU, 2)
    assert applies("off_the_path", shop, system=system(*CALLS, ("batch", "archive"))) == {"batch"}
    assert not applies("off_the_path", shop, system=CHAINED)


def test_corroborated():
    shop = Shop().shift("db", CPU, 1)
    assert not applies("corroborated", shop)
    assert applies("corroborated", shop.slow()) == {"db"}


def test_echo():
    assert applies("echo", Shop().slow()) == {"frontend"}
    assert not applies("echo", Shop().shift("db", CPU, 1), alert=("db", CPU))


def test_alerted():
    assert applies("alerted", Shop()) == {"frontend"}


def test_alert_is_cause():
    shop = Shop().slow().shift("db", CPU, 1)
    assert applies("alert_is_cause", shop, alert=("db", CPU)) == {"db"}
    assert not applies("alert_is_cause", shop)


def test_quiet():
    assert applies("quiet", Shop().shift("db", CPU, 1)) == {"frontend", "orders"}


def test_a_rule_that_was_always_true_speaks_for_no_fault():
    # About one seed in twenty gives the alert's signal an outlier, so the median of several is judged.
    shops = [Shop(seed=seed).shift("db", CPU, 0.1) for seed in range(5)]
    tight = {signal_id("frontend", LATENCY): Threshold(above=0.005)}
    with_rule = np.median([ranking(shop, thresholds=tight)[1].probabilities[-1] for shop in shops])
    assert with_rule > 0.9 > np.median([ranking(shop)[1].probabilities[-1] for shop in shops])


def test_every_term_has_a_test():
    assert {name for name in PRIORS if f"test_{name}" not in globals()} == set(NO_FAULT_PRIORS)


def test_the_fitted_weights_are_those_of_todays_terms_with_their_signs():
    weights = fitted_weights()
    assert list(weights) == list(PRIORS)
    assert all(weights[name] * prior >= 0 for name, prior in PRIORS.items())


def test_the_hand_set_numbers_are_few_and_in_one_place():
    folder = Path(detectors.ranking.__file__).parent

    def numbers(file):
        nodes = ast.walk(ast.parse(file.read_text()))
        return [
            node.value
            for node in nodes
            if isinstance(node, ast.Constant) and type(node.value) in (int, float)
        ]

    assert len(numbers(folder / "constants.py")) <= 30
    # Arithmetic needs 0, 1 and 2, and percentages 100. The others bound work or name a span of time.
    # signals.py numbers the roles, and baselines.py has the quantiles of the normal distribution.
    plain = {0, 1, 2, 100, 200, 7_200, 86_400, 400_000, 1e6, 1e-9, 9}
    for file in folder.rglob("*.py"):
        if file.name not in ("constants.py", "signals.py", "baselines.py"):
            assert set(numbers(file)) <= plain, file.name
