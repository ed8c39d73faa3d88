"""Takes the daily cycle out of signals, so that a failure is not lost in the morning's rise."""

import warnings

import numpy as np

from detectors.arrays import Flags, Floats, median
from detectors.prolego.model import DAY

# The median of fewer days would carry one day's accidents into the others.
_FEWEST_DAYS = 3
_SLOTS = 72
# A cycle is taken out only if it leaves less than this share of a signal's usual deviation.
_LEFT_OVER = 0.7


def without_daily_cycle(times: Floats, values: Floats, normal: Flags) -> Floats:
    """The cycle is learnt from the `normal` steps. Each signal keeps its overall level."""
    slots = (times % DAY * _SLOTS // DAY).astype(np.intp)
    members = [normal & (slots == slot) for slot in range(_SLOTS)]
    known = [steps for steps in members if len(np.unique(times[steps] // DAY)) >= _FEWEST_DAYS]
    if not known or len(known) < len(np.unique(slots)):
        return values
    phases = [(times[steps] % DAY).mean() for steps in known]
    result = values.copy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        profiles = np.array([median(values[:, steps]) for steps in known]).T
        for row in np.flatnonzero(np.isfinite(profiles).all(axis=1)):
            level = median(values[row, normal])
            rest = values[row] - np.interp(times, phases, profiles[row], period=DAY)
            if np.nanmean(np.abs(rest[normal])) < _LEFT_OVER * np.nanmean(
                np.abs(values[row, normal] - level)
            ):
                result[row] = level + rest
    return result
