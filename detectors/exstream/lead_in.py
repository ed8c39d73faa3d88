"""Keeps the anomaly itself out of an inferred reference.

An interval is often marked from the alert, some time after the trouble began, or just after a first bout
of it. The points before it are then no reference: they hold the very values that are to be explained.
"""

from dataclasses import replace

import numpy as np

from detectors.arrays import Flags, Floats
from detectors.exstream.features import Feature, SeriesMatrix
from detectors.exstream.intervals import REFERENCE_POINTS, Intervals
from detectors.exstream.strength import highest, lowest, noise_floor

_BASELINE_POINTS = 300
# A series shows where the trouble began only if it then stays this many baseline ranges beyond the baseline.
_CLEAR_SHIFT = 2.0
# It is under way from this share of its shift on.
_UNDER_WAY = 0.2
_BLOCK_ROWS = 2000


def without_lead_in(series: SeriesMatrix, intervals: Intervals) -> Intervals:
    recent = intervals.reference[-(len(intervals.history) // 2) :]
    baseline = intervals.history[intervals.history < recent[0]][-_BASELINE_POINTS:]
    if len(baseline) < len(recent):
        return intervals
    tainted = np.zeros(len(recent), dtype=np.bool_)
    for first in range(0, len(series.values), _BLOCK_ROWS):
        rows = np.arange(first, min(first + _BLOCK_ROWS, len(series.values)))
        before, near, during = (
            series.feature(Feature(), rows, at) for at in (baseline, recent, intervals.abnormal)
        )
        floor = noise_floor(np.hstack((before, during)))
        tainted |= _under_way(before, near, during, floor) | _under_way(-before, -near, -during, floor)
    if not tainted.any():
        return intervals
    # A move's first and last steps are small.
    dropped = recent[np.convolve(tainted, np.ones(3))[1:-1] > 0]
    history = np.setdiff1d(intervals.history, dropped)
    reference = np.setdiff1d(np.arange(intervals.reference[-1] + 1), dropped)[-REFERENCE_POINTS:]
    return replace(intervals, reference=reference, history=history, lead_in=dropped[dropped > reference[-1]])


def _under_way(before: Floats, near: Floats, during: Floats, floor: Floats) -> Flags:
    """The recent points at which a series that rose for good had already risen."""
    top = highest(before)
    shift = np.median(during, axis=1) - top
    risen = shift > _CLEAR_SHIFT * (top - lowest(before) + floor)
    return np.asarray((near[risen] > (top + _UNDER_WAY * shift)[risen, None]).any(axis=0))
