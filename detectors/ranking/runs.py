"""Stretches of marked points, for many rows at once."""

import numpy as np

from detectors.arrays import Flags, Floats, Indices

# A stretch bridges a lull of up to twice the points on its shorter side.
_LULL_COST = 1 / 2


def densest(marked: Flags, known: Flags) -> tuple[Indices, Indices]:
    """Returns the first and last column of each row's densest stretch of marked points.

    Points that are not `known` count for nothing.
    """
    gain = np.where(marked, 1.0, np.where(known, -_LULL_COST, 0.0))
    total = np.zeros((len(gain), gain.shape[1] + 1))
    np.cumsum(gain, axis=1, out=total[:, 1:])
    lowest = np.minimum.accumulate(total, axis=1)
    last = np.argmax(total[:, 1:] - lowest[:, :-1], axis=1)
    base = lowest[np.arange(len(gain)), last]
    return np.argmax(marked & (total[:, :-1] == base[:, None]), axis=1), last


def reach_back(marked: Flags, known: Flags, column: Indices) -> Indices:
    """Where the unbroken run of marked points that leads up to `column` begins; `column` if there is none."""
    columns = np.arange(marked.shape[1])
    before = columns < column[:, None]
    broken = np.where(known & ~marked & before, columns, -1).max(axis=1, initial=-1)
    run = marked & before & (columns > broken[:, None])
    return np.where(run.any(axis=1), np.argmax(run, axis=1), column) if len(columns) else column


def within(width: int, first: Indices, last: Indices) -> Flags:
    """Marks, in each row, the columns from `first` to `last` inclusive."""
    columns = np.arange(width)
    inside: Flags = (columns >= first[:, None]) & (columns <= last[:, None])
    return inside


def preceding(values: Floats, column: Indices, count: int) -> Floats:
    """The `count` points before each row's `column`, NaN where the row has fewer."""
    columns = column[:, None] - np.arange(count, 0, -1)
    return np.where(columns >= 0, np.take_along_axis(values, np.maximum(columns, 0), 1), np.nan)
