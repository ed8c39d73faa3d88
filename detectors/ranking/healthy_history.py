"""Which points of history were free of incidents, as told by the signals that alerts watch."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detectors.arrays import Flags, Floats, quantiles
from detectors.ranking.baselines import robust_limits
from detectors.ranking.constants import COMPARABLE, FEW, MINOR, SIGMAS
from detectors.ranking.signals import Traits


def healthy_times(history: Floats, traits: Traits, symptom: int | None) -> Flags:
    """For each column, whether the alert's signal was well and no rule's threshold was crossed.

    What a signal did in an earlier incident is no proof that it is harmless now.
    """
    healthy = np.ones(history.shape[1], dtype=np.bool_)
    if symptom is not None:
        healthy &= ~_deviated(history[symptom], traits.take(slice(symptom, symptom + 1)))
    ruled = np.flatnonzero(~np.isnan(traits.below) | ~np.isnan(traits.above))
    crossed = traits.limits.take(ruled).crossed(history[ruled])
    # A rule that is true most of the time marks no incident.
    quiet = healthy & ~crossed[crossed.mean(axis=1) < COMPARABLE].any(axis=0)
    return quiet if quiet.mean() > MINOR else healthy


def _deviated(values: Floats, traits: Traits) -> Flags:
    """Marks the points at which one signal's history was abnormal in its bad direction."""
    limits = robust_limits(values[None], traits.floor, traits.relative_floor)
    worse = int(traits.worse[0])
    deviated: Flags = ((values > limits.above) & (worse >= 0)) | ((values < limits.below) & (worse <= 0))
    # Incidents can be so common in a short history that they widen any scale. They spare its lower half.
    low, level = quantiles(values, MINOR, 1 / 2)
    if worse <= 0 or not level > 0 or len(values) < FEW:
        return deviated
    high = values > np.fmax(2 * level, level + SIGMAS * (level - low))
    lasting = sliding_window_view(high, FEW).all(axis=1)
    return deviated | (np.convolve(lasting, np.ones(FEW)) > 0)
