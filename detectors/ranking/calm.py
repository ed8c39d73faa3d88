"""Which times in history were calm, as told by the alert's signal."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detectors.arrays import Flags, Floats, quantiles
from detectors.baselines import SIGMAS, robust_limits
from detectors.ranking.signals import Traits

ROBUST_TO = 0.2
"""Earlier faults widen a scale once they fill this share of history, and are then left out of it."""
_LASTING_POINTS = 3


def calm_times(symptom: Floats, traits: Traits) -> Flags:
    """When the alert's signal was well. What others did in earlier incidents is no proof of innocence."""
    history = symptom[None]
    limits = robust_limits(history, traits.floor, traits.relative_floor)
    troubled = ((history > limits.above) & (traits.worse >= 0)) | (
        (history < limits.below) & (traits.worse <= 0)
    )
    calm: Flags = ~troubled[0] & ~_earlier_incidents(symptom, traits)
    return calm


def _earlier_incidents(symptom: Floats, traits: Traits) -> Flags:
    """Lasting rises so common in a short history that they would widen any scale taken from all of it."""
    low, level = quantiles(symptom, ROBUST_TO, 0.5)
    # The lower half tells the usual variation, since incidents do not reach it.
    high = symptom > np.fmax(2 * level, level + SIGMAS * (level - low))
    if traits.worse[0] <= 0 or not level > 0 or len(symptom) < _LASTING_POINTS:
        return np.zeros(len(symptom), dtype=np.bool_)
    lasting = sliding_window_view(high, _LASTING_POINTS).all(axis=1)
    flags: Flags = np.convolve(lasting, np.ones(_LASTING_POINTS)) > 0
    return flags
