"""Limits and validation, on signals whose range is known. A level of 100 has a scale of 2."""

from dataclasses import replace

import numpy as np
import pytest

from detectors.prolego import training
from detectors.prolego.calibration import untouched, validate, widened
from detectors.prolego.episodes import episodes
from detectors.prolego.model import Validation
from detectors.prolego.scoring import measure

STEP, LENGTH = 300.0, 200
GRID = STEP * np.arange(LENGTH)


def predictor_of(values=100.0, **fields):
    history = training.prepare(GRID, np.broadcast_to(values, (1, LENGTH)).copy())
    return training.train(replace(history, **{k: np.array([v]) for k, v in fields.items()}))[0]


def in_units(predictor, name):
    return float(getattr(predictor.limits, name)[0] * predictor.forecaster.scale[0])


def test_a_still_signal_must_move_by_a_tenth_for_a_horizon_or_by_a_fiftieth_for_long():
    predictor = predictor_of()
    assert [in_units(predictor, name) for name in ("lowest", "highest")] == [0, 0]
    assert [in_units(predictor, name) for name in ("change", "slow_change")] == pytest.approx([10, 2])
    assert in_units(predictor, "error") == np.inf, "the baseline has no forecast to be wrong"


@pytest.mark.parametrize(("field", "value", "change"), [("least_change", 30.0, 30), ("on_demand", True, 200)])
def test_a_least_change_or_an_unseen_daily_swing_widens_both(field, value, change):
    predictor = predictor_of(**{field: value})
    assert [in_units(predictor, name) for name in ("change", "slow_change")] == pytest.approx([change] * 2)


@pytest.mark.parametrize(("worse", "limits"), [(1.0, [-np.inf, 0]), (-1.0, [0, np.inf])])
def test_the_harmless_direction_has_no_limit(worse, limits):
    assert [in_units(predictor_of(worse=worse), name) for name in ("lowest", "highest")] == limits


def test_a_signal_that_was_seldom_there_has_no_range():
    values = np.full((2, LENGTH), 100.0)
    values[1, :-30] = np.nan
    assert training.train(training.prepare(GRID, values))[0].limits.highest.tolist() == [0, np.inf]


def test_held_out_steps_widen_the_range_and_what_they_wandered_is_allowed_twice_more():
    predictor = predictor_of(np.where(np.arange(LENGTH) < 150, 100.0, 120.0))
    assert [in_units(predictor, name) for name in ("highest", "excess")] == pytest.approx([20, 40])


def test_a_failure_is_left_out_of_the_range():
    failed = (np.arange(LENGTH) >= 150) & (np.arange(LENGTH) < 170)
    history = training.prepare(GRID, np.where(failed, 500.0, 100.0)[None])
    predictor = training.train(replace(history, failed=failed))[0]
    assert (in_units(predictor, "highest"), predictor.validation.warned_failures) == (0, 1)
    assert np.flatnonzero(~untouched(~failed, predictor.forecaster)).tolist() == [*range(150, 181)]


def test_widening_takes_in_what_one_signal_did_and_leaves_the_others():
    predictor = training.train(training.prepare(GRID, np.full((2, LENGTH), 100.0)))[0]
    seen = measure(predictor.forecaster, GRID, np.full((2, LENGTH), 150.0))
    limits = widened(predictor.limits, 1, seen)
    assert (limits.highest.tolist(), limits.lowest.tolist()) == ([0, 25], [0, 0])


def test_validation_counts_a_warning_as_false_unless_a_failure_follows():
    forecaster, totals, failed = predictor_of().forecaster, np.zeros(LENGTH), np.zeros(LENGTH, dtype=bool)
    totals[:20], totals[30:35], totals[100:110] = np.nan, 2, 2
    failed[112:115] = failed[180:183] = True
    result = validate(
        forecaster, GRID, measure(forecaster, GRID, np.full((1, LENGTH), 100.0)), totals, failed
    )
    assert (result.false_warnings, result.false_seconds) == (1, 5 * STEP)
    assert (result.failures, result.warned_failures) == (2, 1)
    assert result.seconds == (LENGTH - 20 - 2 * 14) * STEP


def test_a_warning_starts_at_one_lasts_above_a_half_and_bridges_three_horizons():
    totals = np.zeros(LENGTH)
    totals[[5, 10, 46, 83, 90]] = 0.9, 1, 0.5, 0.9, 1
    assert episodes(predictor_of().forecaster, GRID, totals) == [(GRID[10], GRID[46]), (GRID[90], GRID[90])]


@pytest.mark.parametrize(
    ("error", "false_warnings", "usual_level_error", "earns"),
    [(0.2, 1, 0.8, True), (0.2, 2, 0.8, False), (0.38, 0, 0.8, False), (0.2, 0, 0.21, False)],
)
def test_the_forecaster_must_beat_both_guesses_and_add_no_false_warning(
    error, false_warnings, usual_level_error, earns
):
    baseline = Validation(86_400, 1, 600, 0, 0, forecast_error=usual_level_error, naive_error=0.4)
    forecasting = replace(baseline, forecast_error=error, false_warnings=false_warnings)
    assert training.earns_its_place(forecasting, baseline) is earns
