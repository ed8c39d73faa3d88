import numpy as np
import pytest
from statsmodels.tsa.statespace.sarimax import SARIMAX

from detectors.sac_dtw import kalman


def autoregressive(memory, count=1, length=300):
    series = np.random.default_rng(1).normal(size=(count, length))
    for step in range(1, length):
        series[:, step] = memory * series[:, step - 1] + np.sqrt(1 - memory**2) * series[:, step]
    return series


@pytest.mark.parametrize(("c", "q", "r"), [(0.0, 0.1, 0.9), (0.8, 0.3, 0.2), (0.99, 0.02, 0.5)])
def test_filter_smoother_and_likelihood_equal_statsmodels_across_gaps(c, q, r):
    series = autoregressive(0.7, length=80)
    series[0, [0, 20, 21, 22, 79]] = np.nan
    model = kalman.KalmanModel(np.array([c]), np.array([q]), np.array([r]))
    oracle = SARIMAX(series[0], order=(1, 0, 0), measurement_error=True).smooth([c, r, q], cov_type="none")
    filtered, smoothed = kalman.kalman_filter(series, model), kalman.kalman_smoother(series, model)
    assert filtered.mean == pytest.approx(oracle.filtered_state, abs=1e-7)
    assert filtered.variance == pytest.approx(oracle.filtered_state_cov[0], abs=1e-7)
    assert smoothed.mean == pytest.approx(oracle.smoothed_state, abs=1e-7)
    assert smoothed.variance == pytest.approx(oracle.smoothed_state_cov[0], abs=1e-7)
    assert kalman.log_likelihood(series, model)[0] == pytest.approx(oracle.llf)


@pytest.mark.parametrize("fit", [kalman.fit_on_grid, kalman.fit_with_statsmodels])
@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_a_fit_recovers_the_autocorrelation(fit, memory):
    model = fit(autoregressive(memory, count=3))
    assert model.transition * (1 - model.noise_variance) == pytest.approx([memory] * 3, abs=0.15)


@pytest.mark.parametrize("fit", [kalman.fit_on_grid, kalman.fit_with_statsmodels])
def test_a_series_without_samples_is_white_noise(fit):
    model = fit(np.full((1, 30), np.nan))
    assert (model.transition[0], model.noise_variance[0]) == pytest.approx((0, 1), abs=1e-5)
