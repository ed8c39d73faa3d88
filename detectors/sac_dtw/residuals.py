"""Residuals (equation 14): how far each sample of the incident lies from what the baseline predicts.

The paper smooths over the incident itself, which absorbs the anomaly. Here the model is fitted on the
baseline, and never sees an anomalous sample.
"""

import numpy as np

from detectors.arrays import Floats, median, quantile
from detectors.sac_dtw import kalman
from detectors.sac_dtw.options import Options

# Enough to know a deviation within about 5%. Older samples only add cost, and other regimes.
BASELINE_STEPS = 300
# The 95th percentile of |z| for Gaussian noise. Unlike the median deviation, it respects spiky signals.
_Z95 = 1.96
# Baseline samples further out than this are earlier trouble, and are hidden from the model.
_OUTLIER = 4.0
# The smoother may learn from samples of the incident that the filter finds this close.
_PLAINLY_NORMAL = 2.0
# Differences below this share of the level are rounding.
_ROUNDING = 1e-9
# A constant baseline has no scale of its own, so it takes this share of the signal's largest move.
_SHARE_OF_MOVE = 0.01
# Keeps squares and sums of residuals finite.
_LARGEST = 1e12


def _level_and_deviation(baseline: Floats, incident: Floats) -> tuple[Floats, Floats]:
    level = median(baseline)
    deviation = quantile(np.abs(baseline - level[:, None]), 0.95) / _Z95
    moves = np.abs(incident - level[:, None])
    largest_move = np.max(moves, axis=1, where=np.isfinite(moves), initial=0.0)
    rounding = np.fmax(_ROUNDING * np.abs(level), np.finfo(np.float64).tiny)
    return level, np.where(deviation > rounding, deviation, np.fmax(_SHARE_OF_MOVE * largest_move, rounding))


def residuals(baseline: Floats, incident: Floats, scale_floor: Floats, options: Options) -> Floats:
    """Signed residuals in standard deviations, shaped like `incident`, with NaN in its gaps.

    An infinite sample, and any sample of a signal that has no baseline, is as anomalous as can be.
    """
    baseline = baseline[:, -BASELINE_STEPS:] if baseline.size else np.full((len(incident), 1), np.nan)
    baseline = np.where(np.isfinite(baseline), baseline, np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        level, deviation = _level_and_deviation(baseline, incident)
        deviation = np.fmax(deviation, scale_floor)
        before = (baseline - level[:, None]) / deviation[:, None]
        during = np.clip((incident - level[:, None]) / deviation[:, None], -_LARGEST, _LARGEST)
        least_spread = np.nan_to_num(scale_floor / deviation)[:, None]
    before[np.abs(before) > _OUTLIER] = np.nan
    during[np.isnan(during) & ~np.isnan(incident)] = _LARGEST
    model = kalman.fit_on_grid(before) if options.fit == "grid" else kalman.fit_with_statsmodels(before)

    def measured_from(estimate: kalman.Estimate) -> Floats:
        mean, variance = (part[:, before.shape[1] :] for part in estimate)
        spread = np.maximum(np.sqrt(variance + model.noise_variance[:, None]), least_spread)
        return np.asarray((during - mean) / spread)

    withheld = np.full(during.shape, np.nan)
    found = measured_from(kalman.kalman_filter(np.hstack([before, withheld]), model))
    if options.estimator == "filter":
        return found
    normal = np.where(np.abs(found) < _PLAINLY_NORMAL, during, np.nan)
    return measured_from(kalman.kalman_smoother(np.hstack([before, normal]), model))
