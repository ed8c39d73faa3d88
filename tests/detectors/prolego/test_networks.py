import pickle

import numpy as np
import pytest

from detectors.prolego import labels, training
from detectors.prolego.export import export_forecaster
from detectors.prolego.forecaster import ExportError, check_export
from detectors.prolego.layers import initial_weights
from detectors.prolego.replay import ScoringReplay
from detectors.prolego.scoring import score_latest
from tests.support.early_warnings import HISTORY, LENGTH, at, healthy, leaking, trained


def test_an_export_that_differs_from_the_trained_model_is_refused():
    random = np.random.default_rng(0)
    weights = initial_weights(random, [(9, 4), (12, 4), (16, 5), (5, 5), (5, 6)])
    windows = random.normal(size=(8, 8, 3)).astype(np.float32)
    check_export(export_forecaster(weights, 8, 3), weights, windows)
    wrong = [(weights[0][0][::-1].copy(), weights[0][1]), *weights[1:]]
    with pytest.raises(ExportError):
        check_export(export_forecaster(wrong, 8, 3), weights, windows)


def test_the_forecaster_beats_repeating_the_last_value_on_a_daily_cycle():
    validation = trained().model.predictor.validation
    assert validation.forecast_error < 0.85 * validation.naive_error
    assert validation.seconds == 0.3 * HISTORY * 300


def test_training_survives_pickling_and_gives_the_same_model_again():
    function, history = pickle.loads(pickle.dumps((training.train, trained().history)))
    predictor, _ = pickle.loads(pickle.dumps(function(history)))
    assert predictor.forecaster.network == trained().model.predictor.forecaster.network


def test_scaling_is_fitted_before_the_held_out_steps():
    values = leaking(200, onset=120)
    forecaster = training.train(training.prepare(at(np.arange(200)), values))[0].forecaster
    np.testing.assert_array_equal(forecaster.centre, np.median(values[:, :120], axis=1))


def test_the_false_warning_rate_is_measured_on_steps_that_set_no_threshold():
    values = healthy(200)[:1]
    values[0, 185:] *= 2
    validation = training.train(training.prepare(at(np.arange(200)), values))[0].validation
    assert (validation.false_warnings, validation.false_warnings_per_day) == (1, 288 / 60)


def test_scoring_one_step_equals_scoring_them_all():
    predictor, grid, values = trained().model.predictor, at(np.arange(LENGTH)), leaking()
    totals = ScoringReplay(predictor.forecaster, predictor.limits, grid[0] - 1).score(grid, values).total
    for step in (511, 512, 1_230, 1_400):
        latest = score_latest(predictor, grid[: step + 1], values[:, : step + 1])
        assert latest.total[0] == pytest.approx(totals[step], abs=2e-3)
    assert totals[1_400] > 1


def test_falling_short_of_a_failure_value_is_penalised():
    original, rebuilt = np.float32([1, 9, 9]), np.float32([0, 7, 10])
    np.testing.assert_allclose(labels.sample_errors(original, rebuilt, 5), [1, 2 * labels.PENALTY, 1])
