"""Disks and memory that ran out. One that filled steadily never left its course, yet is a likely cause."""

from dataclasses import replace

import numpy as np

from detectors.arrays import Floats, median, quantile
from detectors.ranking.departures import RECENT
from detectors.ranking.kinds import Kind
from plugin.workflows.analyze.ranking_input import Described

_FULL = {"ratio": 1.0, "percent": 100.0}
# It has run out with this share of the room that it had in recent history.
_NOTHING_LEFT, _ROOM_QUANTILE = 0.01, 0.9
_LAST_POINTS = 3


def with_exhaustion(described: Described, values: Floats, first: int) -> Described:
    """Gives a limit to each resource that ends the incident with no room, unless it has one of the user's."""
    traits = described.traits
    rows = np.flatnonzero(
        traits.of_kind(Kind.STORAGE, Kind.MEMORY) & np.isnan(traits.below) & np.isnan(traits.above)
    )
    free = traits.worse[rows] < 0
    end = np.where(free, 0.0, [_FULL.get(described.meanings[row].unit, np.nan) for row in rows])
    way = np.where(free, 1.0, -1.0)
    had = quantile(
        (values[rows, max(first - RECENT, 0) : first] - end[:, None]) * way[:, None], _ROOM_QUANTILE
    )
    left = (median(values[rows, max(first, values.shape[1] - _LAST_POINTS) :]) - end) * way
    out = (had > 0) & (left < _NOTHING_LEFT * had)
    below, above, limit = traits.below.copy(), traits.above.copy(), end + way * _NOTHING_LEFT * had
    below[rows[out & free]], above[rows[out & ~free]] = limit[out & free], limit[out & ~free]
    return replace(described, traits=replace(traits, below=below, above=above))
