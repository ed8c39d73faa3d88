"""The annotated intervals, and their alignment with related partitions (section 5.2)."""

from dataclasses import dataclass, field

import numpy as np

from detectors.arrays import Floats, Indices

REFERENCE_POINTS = 60
"""An inferred reference: long enough to show the noise, short enough to share the time of day."""
# Beyond these sizes more points cost time and change no verdict.
_MOST_INTERVAL_POINTS = 600
_MOST_HISTORY_POINTS = 3000
# Short periods make many, and many are needed to know how large a normal excursion gets.
_PERIOD_POINTS = 10
_FEWEST_PERIOD_POINTS = 2


@dataclass(frozen=True, eq=False)
class Intervals:
    """Indices into the time grid."""

    abnormal: Indices
    reference: Indices
    history: Indices
    """Everything before the abnormal interval, thinned if long."""
    lead_in: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    """The points just before the abnormal interval in which the anomaly was already under way."""


def annotated(times: Floats, start: float, end: float, reference: tuple[float, float] | None) -> Intervals:
    """The points of the interval, its reference and its history. The default reference ends at `start`.

    What follows `end` is never taken as normal unasked, since an incident often outlasts its mark.
    """
    abnormal = np.flatnonzero((times >= start) & (times <= end))
    history = np.flatnonzero(times < start)
    if reference is None:
        normal = history[-REFERENCE_POINTS:]
    else:
        normal = np.setdiff1d(np.flatnonzero((times >= reference[0]) & (times <= reference[1])), abnormal)
    if not len(history):
        history = normal
    return Intervals(
        _thinned(abnormal, _MOST_INTERVAL_POINTS),
        _thinned(normal, _MOST_INTERVAL_POINTS),
        _thinned(history, _MOST_HISTORY_POINTS),
    )


def _thinned(points: Indices, most: int) -> Indices:
    return points if len(points) <= most else points[np.linspace(0, len(points) - 1, most).astype(np.intp)]


def align(annotated_times: Floats, boundary: int, related_times: Floats) -> int:
    """Where the point `boundary` of the annotated partition falls in a related one.

    It keeps its share of the duration or its share of the points, whichever the two partitions differ
    in less.
    """
    duration, related_duration = np.ptp(annotated_times), np.ptp(related_times)
    by_time = abs(related_duration - duration) / duration
    by_points = abs(len(related_times) - len(annotated_times)) / len(annotated_times)
    if by_points <= by_time:
        return round(boundary / len(annotated_times) * len(related_times))
    share = (annotated_times[boundary] - annotated_times[0]) / duration
    return int(np.searchsorted(related_times - related_times[0], share * related_duration))


def earlier_periods(times: Floats, intervals: Intervals, step: float) -> Indices:
    """Rows of (first, boundary, last) within `intervals.history`: a stretch that stands for the reference,
    then one that stands for the abnormal interval. Each covers the same time, however coarse the grid.
    """
    history = times[intervals.history]
    third = len(history) // 3
    before, during = min(len(intervals.reference), third), min(len(intervals.abnormal), _PERIOD_POINTS, third)
    if before < _FEWEST_PERIOD_POINTS:
        return np.empty((0, 3), dtype=np.intp)
    model = np.arange(before + during, dtype=np.float64) * step
    periods = []
    for last in range(len(history), 2 * _FEWEST_PERIOD_POINTS - 1, -max(during // 2, 1)):
        opening = history[last - 1] - model[-1] - step / 2
        if opening < history[0] - step:
            break
        first = int(np.searchsorted(history, opening))
        # Where history is coarse or has a hole, the same time holds too few points to compare.
        if last - first < len(model) // 2:
            first = max(last - len(model), 0)
        boundary = first + align(model, before, history[first:last])
        periods.append((first, min(max(boundary, first + 1), last - 1), last))
    return np.array(periods[::-1], dtype=np.intp).reshape(-1, 3)
