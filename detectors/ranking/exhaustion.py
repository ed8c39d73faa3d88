"""Finds resources that ran out, and gives each a threshold, since a steady filling is no deviation."""

from dataclasses import replace

import numpy as np

from detectors.arrays import Flags, Floats, median, quantile
from detectors.ranking.constants import EXHAUSTED, FEW, LEVEL_POINTS, MINOR, STEADY
from detectors.ranking.signals import Traits


def with_exhaustion(values: Floats, first: int, traits: Traits) -> tuple[Flags, Traits]:
    """Which resources have lost nearly all their room since `first`, and the traits with their thresholds.

    A threshold of the user's stays.
    """
    rows = np.flatnonzero(~np.isnan(traits.capacity))
    way = np.where(traits.worse[rows] < 0, 1.0, -1.0)
    room = (values[rows] - traits.capacity[rows, None]) * way[:, None]
    had = quantile(room[:, :first], STEADY)
    # It may have been killed, or freed, since it ran out.
    left = np.fmin(median(room[:, max(first, room.shape[1] - FEW) :]), quantile(room[:, first:], 1 - STEADY))
    # Of a free amount the whole is not known, so hardly any of the earlier room may be left.
    nearly_none = np.where(
        way > 0, MINOR**2 * had, np.fmin(MINOR * had, (1 - EXHAUSTED) * traits.capacity[rows])
    )
    # The threshold must lie beyond the level just before, which a steady filling has already brought close.
    nearly_none = np.fmin(nearly_none, (left + median(room[:, max(first - LEVEL_POINTS, 0) : first])) / 2)
    out = (had > 0) & (left < nearly_none)
    exhausted = np.zeros(len(values), dtype=np.bool_)
    exhausted[rows[out]] = True
    threshold = np.full(len(values), np.nan)
    threshold[rows[out]] = (traits.capacity[rows] + way * nearly_none)[out]
    below = np.where(np.isnan(traits.below) & (traits.worse < 0), threshold, traits.below)
    above = np.where(np.isnan(traits.above) & (traits.worse >= 0), threshold, traits.above)
    return exhausted, replace(traits, below=below, above=above)
