"""The state-space model with its Kalman filter and smoother (equations 6 to 13), for many signals at once.

    y[t] = x[t] + v,  v ~ N(0, R)          x[t+1] = C x[t] + w,  w ~ N(0, Q)

Series are standardised rows. NaN is a missing sample: the filter predicts across it.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from detectors.arrays import Floats

# The grid runs from white noise to nearly a random walk, evenly in the logarithm of the memory.
_TRANSITIONS = (0.5, 0.8, 0.9, 0.97, 0.99)
_STATE_SHARES = (0.3, 0.6, 0.85, 0.97)
# Memory must raise the log-likelihood by one for each of its two parameters (Akaike's criterion).
_MEMORY_PENALTY = 2.0
# Keeps every variance positive, and the state stationary.
_LEAST_VARIANCE = 1e-6
_LONGEST_MEMORY = 0.999
# statsmodels cannot fit three parameters to fewer samples.
_FEWEST_TO_FIT = 10


class KalmanModel(NamedTuple):
    """Each signal's transition (C), process variance (Q) and noise variance (R)."""

    transition: Floats
    process_variance: Floats
    noise_variance: Floats


class Estimate(NamedTuple):
    """The hidden state's mean and variance."""

    mean: Floats
    variance: Floats


def _forward(series: Floats, model: KalmanModel) -> Iterator[tuple[Estimate, Estimate]]:
    """Each step's predicted and corrected state, starting from the stationary one."""
    transition, process_variance, noise_variance = model
    mean = np.zeros(len(series))
    variance = process_variance / (1 - transition**2) + mean
    for seen, sample in zip(~np.isnan(series.T), np.nan_to_num(series.T), strict=True):
        gain = seen * variance / (variance + noise_variance)
        corrected = Estimate(mean + gain * (sample - mean), variance * (1 - gain))
        yield Estimate(mean, variance), corrected
        mean = transition * corrected.mean
        variance = transition**2 * corrected.variance + process_variance


def kalman_filter(series: Floats, model: KalmanModel) -> Estimate:
    """The state at each step, given the samples up to and including it."""
    estimate = Estimate(np.empty(series.shape), np.empty(series.shape))
    for step, (_, corrected) in enumerate(_forward(series, model)):
        estimate.mean[:, step], estimate.variance[:, step] = corrected
    return estimate


def kalman_smoother(series: Floats, model: KalmanModel) -> Estimate:
    """The state at each step, given every sample."""
    mean, variance = kalman_filter(series, model)
    for step in range(series.shape[1] - 2, -1, -1):
        predicted_variance = model.transition**2 * variance[:, step] + model.process_variance
        gain = variance[:, step] * model.transition / predicted_variance
        mean[:, step] += gain * (mean[:, step + 1] - model.transition * mean[:, step])
        variance[:, step] += gain**2 * (variance[:, step + 1] - predicted_variance)
    return Estimate(mean, variance)


def log_likelihood(series: Floats, model: KalmanModel) -> Floats:
    """Returns each signal's log-likelihood. Parameters shaped (models, 1) give (models, signals)."""
    total = np.zeros(len(series))
    for sample, (predicted, _) in zip(series.T, _forward(series, model), strict=True):
        variance = predicted.variance + model.noise_variance
        surprise = np.log(2 * np.pi * variance) + (sample - predicted.mean) ** 2 / variance
        total = total - 0.5 * np.where(np.isnan(sample), 0.0, surprise)
    return total


def _unit_model(transition: Floats, state_share: Floats) -> KalmanModel:
    """A model whose samples have variance 1, so that a long forecast is as wide as the baseline."""
    state_share = np.clip(state_share, _LEAST_VARIANCE, 1 - _LEAST_VARIANCE)
    return KalmanModel(transition, state_share * (1 - transition**2), 1 - state_share)


def fit_on_grid(series: Floats) -> KalmanModel:
    """The likeliest of a fixed set of models, for all signals in one pass."""
    grid = np.array([(0.0, 0.0)] + [(c, share) for c in _TRANSITIONS for share in _STATE_SHARES])
    scores = log_likelihood(series, _unit_model(grid[:, :1], grid[:, 1:]))
    best = np.argmax(scores - _MEMORY_PENALTY * (grid[:, :1] > 0), axis=0)
    return _unit_model(grid[best, 0], grid[best, 1])


def fit_with_statsmodels(series: Floats) -> KalmanModel:
    """Returns the maximum likelihood model of each signal, or white noise where none can be fitted."""
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    transitions, shares = np.zeros(len(series)), np.zeros(len(series))
    for index, row in enumerate(series):
        seen = row[~np.isnan(row)]
        if len(seen) < _FEWEST_TO_FIT or np.ptp(seen) == 0:
            continue
        with warnings.catch_warnings():
            # On white noise the likelihood has a ridge, so the optimiser warns; any point of it will do.
            warnings.simplefilter("ignore")
            model = SARIMAX(row, order=(1, 0, 0), measurement_error=True)
            found = model.fit(start_params=[0.5, 0.5, 0.5], disp=False, return_params=True)
        if np.isfinite(found).all():
            transition, noise_variance, process_variance = found
            transitions[index] = np.clip(transition, -_LONGEST_MEMORY, _LONGEST_MEMORY)
            state_variance = process_variance / (1 - transitions[index] ** 2)
            shares[index] = state_variance / (state_variance + noise_variance + _LEAST_VARIANCE)
    return _unit_model(transitions, shares)
