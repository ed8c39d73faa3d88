"""Validation (section 5.2): how far a feature went, beside how far it goes in normal periods.

The reward sees only order, so it ties at 1 for thousands of smooth features and collapses when a fault
fills part of its interval. Distances tell those cases apart.
"""

import numpy as np

from detectors.arrays import Floats, Indices
from detectors.exstream.features import Feature

# Shares of a signal's range and of its level that count as noise, or a flat line's twitch would be infinite.
_NOISE_OF_RANGE = 0.003
_NOISE_OF_LEVEL = 0.002
# In points. One missed scrape then stays below every cut, and three in a row do not.
_NOISE_OF_COUNT = 0.3
# The least of a few small counts is nearly always 0, and so looks far steadier than the signal is. A
# window's extreme is given this share of the signal's own jitter as noise.
_NOISE_OF_JITTER = 0.25


def highest(values: Floats) -> Floats:
    return np.asarray(np.fmax.reduce(values, axis=1))


def lowest(values: Floats) -> Floats:
    return np.asarray(np.fmin.reduce(values, axis=1))


def centre(values: Floats) -> Floats:
    """Each row's mean, and NaN for an empty one."""
    return np.asarray(np.nansum(values, axis=1) / (~np.isnan(values)).sum(axis=1))


def deviation(values: Floats) -> Floats:
    return np.sqrt(centre(np.square(values - centre(values)[:, None])))


def standardised(residuals: Floats) -> Floats:
    """Rows of length 1, whose products are correlations. A row that never moves correlates with none."""
    residuals = np.nan_to_num(residuals)
    return np.asarray(np.nan_to_num(residuals / np.linalg.norm(residuals, axis=1, keepdims=True)))


def noise_floor(values: Floats) -> Floats:
    """For each signal, the change too small to mean anything."""
    floor = _NOISE_OF_RANGE * (highest(values) - lowest(values)) + _NOISE_OF_LEVEL * np.abs(centre(values))
    return np.where(floor > 0, floor, np.inf)


def jitter(values: Floats) -> Floats:
    """How far each signal moves from one point to the next."""
    return np.nan_to_num(centre(np.abs(np.diff(values))))


def floor_of(feature: Feature, signal_floor: Floats, signal_jitter: Floats) -> Floats:
    if feature.aggregate == "count":
        return np.full_like(signal_floor, _NOISE_OF_COUNT)
    return signal_floor + _NOISE_OF_JITTER * signal_jitter * (feature.aggregate in ("min", "max"))


def gaps(abnormal: Floats, reference: Floats) -> Floats:
    """How far the abnormal values get from every reference value: their peak beyond its range, or, for a
    signal with two normal modes, their distance from both when they stay in between.
    """
    beyond = np.fmax(highest(abnormal) - highest(reference), lowest(reference) - lowest(abnormal))
    under = highest(np.where(reference <= lowest(abnormal)[:, None], reference, np.nan))
    over = lowest(np.where(reference >= highest(abnormal)[:, None], reference, np.nan))
    between = np.minimum(lowest(abnormal) - under, over - highest(abnormal))
    return np.asarray(np.fmax(np.fmax(beyond, between), 0.0))


def strengths(
    abnormal: Floats, reference: Floats, history: Floats, periods: Indices, floor: Floats
) -> Floats:
    """The geometric mean of two ratios: the gap over the usual gap of earlier periods, and the peak's
    distance from the history's mean over its deviation. `history` is NaN where it was not normal.
    """
    normal = np.where(np.isnan(history).all(axis=1, keepdims=True), centre(reference)[:, None], history)
    mean = centre(normal)
    score = np.fmax(highest(abnormal) - mean, mean - lowest(abnormal)) / (deviation(normal) + floor)
    usual = _usual_gaps(history, periods, abnormal.shape[1]) if len(periods) else np.full(len(floor), np.nan)
    usual = np.where(np.isnan(usual), deviation(reference), usual)
    ratio = gaps(abnormal, reference) / (usual + floor)
    return np.asarray(np.nan_to_num(np.sqrt(ratio * np.fmax(score, 1.0)), posinf=0.0))


def _usual_gaps(history: Floats, periods: Indices, abnormal_points: int) -> Floats:
    padded = np.pad(history, ((0, 0), (0, 1)))
    tops, bottoms = (extreme.reduceat(padded, periods.ravel(), axis=1) for extreme in (np.fmax, np.fmin))
    earlier = np.maximum(np.maximum(tops[:, 1::3] - tops[:, ::3], bottoms[:, ::3] - bottoms[:, 1::3]), 0.0)
    # A trend, such as uptime, opens a gap in every period, and a wider one in a longer interval.
    longer = max(abnormal_points / float(np.median(periods[:, 2] - periods[:, 1])) - 1, 0.0)
    steady = np.nan_to_num(np.sort(earlier, axis=1)[:, len(periods) // 10])
    return np.asarray(np.sqrt(centre(np.square(earlier))) + longer * steady)
