from dataclasses import replace

import numpy as np
import pytest

from benchmarks.common import in_this_process
from connectors.errors import InputError
from plugin.workflows.predict.label import label_failures
from tests.support.early_warnings import CPU, MEMORY, START, STEP, at, healthy, observation_of

COARSE = [(at(200), at(300))]


def label(values, coarse=COARSE, unknown=None):
    frame = observation_of(values).frame
    labels = label_failures(
        replace(frame, unknown=frame.unknown if unknown is None else unknown), coarse, in_this_process
    )
    return [((one.start - START) / STEP, (one.end - START) / STEP) for one in labels.failures], labels


def test_each_failure_is_narrowed_to_its_steps_and_names_its_signal():
    values = healthy(600)
    values[0, 230:260] *= 1.5
    values[2, 450:470] *= 6
    steps, labels = label(values, [*COARSE, (at(420), at(500))])
    np.testing.assert_allclose(steps, [(230, 259), (450, 469)], atol=1)
    assert [failure.series[0] for failure in labels.failures] == [MEMORY, CPU]


def test_a_failure_is_told_from_the_daily_cycle_that_it_rides_on():
    values = healthy(1_500)
    values[1, 1_140:1_170] *= 0.75
    np.testing.assert_allclose(label(values, [(at(1_100), at(1_200))])[0], [(1_140, 1_169)], atol=1)


def test_flapping_is_one_failure():
    values = healthy(600)
    values[0, 230:260] *= np.tile([2, 2, 1, 1], 8)[:30]
    assert label(values, [(at(215), at(275))])[0] == [(230, 259)]


def test_nothing_is_labelled_where_nothing_stands_out():
    steps, labels = label(healthy(600))
    assert steps == []
    assert labels.notes == ["Nothing stands out from 2023-11-15T14:55:00Z to 2023-11-15T23:15:00Z."]


def test_an_absent_signal_is_a_failure_and_an_unknown_one_is_not():
    values = healthy(600)
    values[0, 230:260] = np.nan
    assert label(values)[0] == [(232, 259)]
    assert label(values, unknown=np.isnan(values))[0] == []


def test_an_interval_that_covers_everything_is_judged_by_its_first_steps():
    values = healthy(120)
    values[0, 70:] *= 2
    steps, labels = label(values, [(0, at(999))])
    assert steps == [(70, 119)]
    assert "first steps count as normal" in labels.notes[0]


def test_intervals_outside_the_source_and_short_sources_are_refused():
    with pytest.raises(InputError, match="check their dates and time zone"):
        label(healthy(100))
    with pytest.raises(InputError, match="at least 60 steps, and the source has 59"):
        label(healthy(59))
