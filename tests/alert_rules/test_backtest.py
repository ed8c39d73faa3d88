import numpy as np
import pytest

from alert_rules.backtest import FiringSpan, choose_wait, firings, shortest_wait
from detectors.exstream.features import SeriesMatrix


def marks(text):
    return np.array([mark == "#" for mark in text])


def test_a_hole_in_the_data_starts_the_wait_again():
    times = np.array([0.0, 10, 20, 1000, 1010, 1020])
    assert firings(times, marks("######"), 20) == [FiringSpan(20, 20), FiringSpan(1020, 1020)]


def test_coarse_history_is_no_hole():
    times = np.array([0.0, 100, 200, 300, 310, 320])
    assert firings(times, marks(".#####"), 20) == [FiringSpan(200, 320)]


def test_jitter_does_not_cost_an_evaluation():
    assert firings(np.array([0, 10.2, 19.9, 30]), marks("####"), 20) == [FiringSpan(19.9, 30)]


def test_replicas_that_take_turns_do_not_add_up_to_a_firing():
    times = np.arange(6) * 10.0
    assert firings(times, np.array([marks("##..##"), marks("..##..")]), 20) == []
    assert firings(times, np.array([marks("####.."), marks(".#####")]), 20) == [FiringSpan(20, 50)]


@pytest.mark.parametrize(
    ("history", "incident", "wait"),
    [
        ("........", "#" * 30, 60),
        (".######.", "#" * 30, 120),
        (".######.", "#" * 8, 60),
        ("........", "####", 30),
        ("........", ".#..", 0),
    ],
)
def test_for_outlasts_blips_silences_the_history_and_leaves_the_incident_a_margin(history, incident, wait):
    active = marks(history + incident)[None]
    times = np.arange(active.shape[1]) * 15.0
    series = SeriesMatrix(times, np.empty((0, len(times))), np.empty((0, len(times)), dtype=bool), 15.0)
    span = (times[len(history)], times[-1])
    assert choose_wait(series, active, span, shortest_wait(15, 60), lambda one: one.start < span[0]) == wait
