"""When a rule would have fired, by Prometheus's semantics, evaluated at every point of the history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from detectors.arrays import Floats
from detectors.exstream.cnf import Clause, Predicate
from detectors.exstream.features import Feature, Mask, Series

# The `for` durations that are tried, in steps.
_WAITS = (1, 2, 3, 4, 6, 10, 20)
# A spacing this many times that on both sides is a hole in the data, and not a coarser stretch of it.
_HOLE = 2.5

Replicas = Mapping[int, Sequence[int]]
"""For a row whose selector was widened, all the rows that it matches."""


@dataclass(frozen=True)
class Firing:
    start: float
    end: float
    """The last evaluation at which it was still firing."""

    def overlaps(self, start: float, end: float) -> bool:
        return self.start <= end and self.end >= start


def feature_values(series: Series, rows: Sequence[int], feature: Feature) -> Floats:
    """What the feature's twin returns over all times: a line for each series that it yields."""
    values = series.feature(feature, np.array(rows, dtype=np.intp), np.arange(len(series.times)))
    return np.fmax.reduce(values, axis=0, keepdims=True) if feature.aggregate == "count" else values


def holds(series: Series, clauses: Sequence[Clause], replicas: Replicas | None = None) -> Mask:
    """Where the expression has a result. A predicate is met by any of its series, and never by no value."""

    def met(predicate: Predicate) -> Mask:
        rows = (replicas or {}).get(predicate.row, [predicate.row])
        values = feature_values(series, rows, predicate.feature)
        compare = np.greater if predicate.op == ">" else np.less
        return np.asarray(compare(values, predicate.value).any(axis=0))

    return np.asarray(np.all([np.any([met(one) for one in clause], axis=0) for clause in clauses], axis=0))


def blind(series: Series, clauses: Sequence[Clause], replicas: Replicas) -> Mask:
    """Where the data cannot tell what Prometheus would have computed."""
    unknown = [series.blind(one.feature, replicas[one.row][0]) for clause in clauses for one in clause]
    return np.asarray(np.any(unknown, axis=0))


def firings(times: Floats, active: Mask, wait: float) -> list[Firing]:
    """An alert fires once it has been active at every evaluation for `wait` seconds, its rule's `for`."""
    spacing = np.diff(times)
    around = (
        np.maximum(np.append(spacing[1:], 0), np.insert(spacing[:-1], 0, 0)) if len(times) > 2 else spacing
    )
    continues = np.insert(active[:-1] & active[1:] & (spacing <= _HOLE * around), 0, False)
    firsts = np.flatnonzero(active & ~continues)
    lasts = np.flatnonzero(active & ~np.append(continues[1:], False))
    # Scrape times jitter, and Prometheus's own evaluations do not.
    slack = float(spacing.min()) / 4 if len(spacing) else 0.0
    due = np.maximum(np.searchsorted(times, times[firsts] + wait - slack), firsts)
    return [
        Firing(float(times[first]), float(times[last]))
        for first, last in zip(due, lasts, strict=True)
        if first <= last
    ]


def choose_wait(series: Series, active: Mask, incidents: Sequence[tuple[float, float]]) -> float:
    """The shortest `for` with the fewest firings outside the incidents, of which the first must be caught.

    Beyond one step it takes at most half of the time for which the condition held, so that a shorter
    return of the fault still fires.
    """
    runs = [run for run in firings(series.times, active, 0.0) if run.overlaps(*incidents[0])]
    longest = max((run.end - run.start for run in runs), default=0.0) / series.step
    waits = [steps * series.step for steps in _WAITS if steps <= max(longest / 2, min(round(longest), 1))]

    def false_firings(wait: float) -> int:
        fired = firings(series.times, active, wait)
        return sum(not any(firing.overlaps(*incident) for incident in incidents) for firing in fired)

    return min(waits, key=false_firings, default=0.0)
