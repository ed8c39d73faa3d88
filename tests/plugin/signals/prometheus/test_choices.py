"""What is kept when not all fits, and whose threshold counts."""

from types import SimpleNamespace

import numpy as np
import pytest
from pydantic import ValidationError

from connectors.frame import Frame, Signal
from plugin.config.signals import SignalSettings
from plugin.signals.exclusions import Exclusions
from plugin.signals.observation import Threshold
from plugin.signals.prometheus.core_signals import fair_share
from plugin.signals.prometheus.drill_down import movers
from plugin.signals.thresholds import threshold_of, tighter, watched_conditions
from plugin.system.hints import resolve


def wish(role, id_):
    return SimpleNamespace(role=role), Signal(id_, component=id_.split(".")[0])


def test_a_component_with_many_signals_does_not_crowd_out_the_others():
    wishes = [wish("latency", f"big.latency{n}") for n in range(50)]
    wishes += [wish("traffic", "big.traffic"), wish("cpu", "small.cpu"), wish("other", "small.other")]
    assert fair_share(wishes, 4) == {"big.latency0", "big.traffic", "small.cpu", "small.other"}


def test_configured_signals_come_first_and_held_ones_keep_their_place():
    wishes = [
        wish("cpu", "a.cpu"),
        wish("cpu", "b.cpu"),
        wish("configured", "c.1"),
        wish("configured", "c.2"),
    ]
    assert fair_share(wishes, 3, held={"b.cpu"}) == {"c.1", "c.2", "b.cpu"}


def test_a_reserved_signal_comes_before_its_turn_but_after_what_was_configured():
    wishes = [wish("cpu", "a.cpu"), wish("cpu", "b.cpu"), wish("disk", "b.disk"), wish("configured", "c.1")]
    assert fair_share(wishes, 2, reserved={"b.disk"}) == {"c.1", "b.disk"}


def test_the_drill_down_keeps_what_rose_vanished_or_appeared_and_not_a_twitch():
    during = np.arange(40) >= 30
    rows = {
        "noise": np.random.default_rng(0).normal(10, 1, 40),
        "twitch": np.where(during, 100.5, 100),
        "rose": np.where(during, 3.0, 0),
        "vanished": np.where(during, np.nan, 1),
        "appeared": np.where(during, 1, np.nan),
        "never there": np.full(40, np.nan),
    }
    frame = Frame.of(range(40), [Signal(id_, component=id_) for id_ in rows], np.array(list(rows.values())))
    assert [frame.signals[row].id for row in movers(frame, 30, 10)] == ["rose", "vanished", "appeared"]


@pytest.mark.parametrize(
    ("rule", "threshold"),
    [
        ("x > 5", Threshold(above=5)),
        ("5 >= x", Threshold(below=5, inclusive=True)),
        ("up == 0", Threshold(below=0, inclusive=True)),
        ("x != 1", Threshold(above=1, below=1)),
        ("x > y", None),
    ],
)
def test_a_comparison_gives_a_threshold(rule, threshold):
    assert threshold_of(watched_conditions(rule)[0]) == threshold


def test_the_first_limit_to_be_crossed_counts_unless_one_is_configured():
    assert tighter(Threshold(above=2), Threshold(above=1, below=0)) == Threshold(above=1, below=0)
    configured = Threshold(above=9, source="configuration")
    assert tighter(Threshold(above=1, below=0), configured) == Threshold(9, 0, "configuration")


def test_exclusions_take_patterns_and_selectors():
    exclusions = Exclusions(["go_.*", '{namespace="ci"}', 'x{a="1",b="2"}', "y{1,2}"])
    assert [exclusions.covers(name) for name in ("go_threads", "cargo_x", "x", "yy")] == [
        True,
        False,
        False,
        True,
    ]
    assert exclusions.covers("x", {"a": "1", "b": "2"})
    assert not exclusions.covers("x", {"a": "1"})
    assert [str(matcher) for matcher in exclusions.on_server("x")] == ['namespace!="ci"']


@pytest.mark.parametrize("setting", [{"exclude": "go_("}, {"exclude": '{a=~"("}'}, {"thresholds": "depth"}])
def test_bad_settings_are_refused(setting):
    with pytest.raises(ValidationError, match="is not a"):
        SignalSettings(**setting)


def test_a_hint_may_leave_out_the_namespace():
    known = {"shop/checkout", "shop/orders", "staging/checkout", "staging/orders", "data/postgres"}
    hints = [("checkout", "orders"), ("shop/orders", "postgres"), ("checkout", "nobody")]
    assert resolve(hints, known) == {
        ("shop/checkout", "shop/orders"),
        ("staging/checkout", "staging/orders"),
        ("shop/orders", "data/postgres"),
    }
