"""How far a signal goes by chance. A random walk leaves any range in time, and means nothing by it."""

import numpy as np

from detectors.arrays import Floats, Singles, median
from detectors.prolego.model import DAY, Forecaster

# In median moves over the length of the history. Four hold 99% of walks, and the best of many lags makes a
# move look a third smaller than it is.
_MEDIAN_MOVES = 6.0
_LAGS = 30
_PAIRS = 200
# Lags run from the first of these shares of the history to the second; whole days, up to the third.
_SHORTEST, _LONGEST, _LONGEST_IN_DAYS = 0.1, 0.4, 0.85


def roaming(levels: Singles, forecaster: Forecaster) -> Floats:
    """For each signal of `levels` (even steps by signals, NaN where not normal); at most its range.

    A walk's moves grow with the root of the lag. Medians pass over a jump and a steady trend, the lag that
    fits best passes over a cycle, and what moves within a horizon is noise.
    """
    count, day = len(levels), max(round(DAY / forecaster.step), 1)
    if _SHORTEST * count <= forecaster.horizon:
        return np.zeros(levels.shape[1])

    def squared_move(lag: int) -> Floats:
        stride = max((count - lag) // _PAIRS, 1)
        moves = (levels[lag::stride] - levels[:-lag:stride]).T.astype(np.float64)
        return np.square(median(np.abs(moves - median(moves)[:, None])))

    days = np.arange(day, _LONGEST_IN_DAYS * count, day)
    lags = np.append(np.linspace(_SHORTEST * count, _LONGEST * count, _LAGS), days[:_LAGS]).astype(int)
    noise = squared_move(forecaster.horizon)
    scaled = [(squared_move(lag) - noise) * count / lag for lag in lags[lags >= int(_SHORTEST * count)]]
    reach = _MEDIAN_MOVES * np.sqrt(np.maximum(np.fmin.reduce(scaled), 0))
    bounded: Floats = np.nan_to_num(np.minimum(reach, np.fmax.reduce(levels) - np.fmin.reduce(levels)))
    return bounded
