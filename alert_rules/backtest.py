"""When a rule would have fired, by Prometheus's semantics, evaluated at every point of the history."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from detectors.arrays import Flags, Floats
from detectors.exstream.cnf import Clause, FeaturePredicate
from detectors.exstream.features import Feature, SeriesMatrix

# The `for` durations that people write, in seconds.
_WAITS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1800, 3600, 7200, 21_600, 86_400)
_LONGEST_WAIT_IN_STEPS = 20
_LONGEST_BLIP = 45.0
# A shorter return of the fault must still fire, so `for` takes at most this share of the time that it held.
_WAIT_SHARE = 0.6
# A spacing this many times that on both sides is a hole in the data, and not a coarser stretch of it.
_HOLE = 2.5

Span = tuple[float, float]
Replicas = Mapping[int, Sequence[int]]
"""For a row whose selector was widened, all the rows that it matches."""


@dataclass(frozen=True)
class FiringSpan:
    start: float
    end: float
    """The last evaluation at which it was still firing."""

    def overlaps(self, start: float, end: float) -> bool:
        return self.start <= end and self.end >= start


def feature_values(series: SeriesMatrix, rows: Sequence[int], feature: Feature) -> Floats:
    """What the feature's twin returns over all times: a line for each series that it yields."""
    values = series.feature(feature, np.array(rows, dtype=np.intp), np.arange(len(series.times)))
    return np.fmax.reduce(values, axis=0, keepdims=True) if feature.aggregate == "count" else values


def holds(
    series: SeriesMatrix,
    clauses: Sequence[Clause],
    replicas: Replicas | None = None,
    *,
    per_series: bool = False,
) -> Flags:
    """Where the expression has a result, with a line for each alert that it gives.

    A predicate is met by any of its series, and never by no value. With `per_series`, each series of the
    first predicate is an alert of its own, which must meet the predicates on it by itself.
    """

    def met(predicate: FeaturePredicate) -> Flags:
        rows = (replicas or {}).get(predicate.row, [predicate.row])
        values = feature_values(series, rows, predicate.feature)
        lines: Flags = (np.greater if predicate.op == ">" else np.less)(values, predicate.value)
        is_own = per_series and predicate.row == clauses[0][0].row
        return lines if is_own else np.asarray(lines.any(axis=0, keepdims=True))

    return reduce(np.logical_and, (reduce(np.logical_or, map(met, clause)) for clause in clauses))


def blind(series: SeriesMatrix, clauses: Sequence[Clause], replicas: Replicas) -> Flags:
    """Where the data cannot tell what Prometheus would have computed."""
    unknown = [series.blind(one.feature, replicas[one.row][0]) for clause in clauses for one in clause]
    return np.asarray(np.any(unknown, axis=0))


def firings(times: Floats, active: Flags, wait: float) -> list[FiringSpan]:
    """When any alert of a rule fires: once it has been active at every evaluation for `wait` seconds.

    `active` has one line, or one for each alert.
    """
    found = (one for line in np.atleast_2d(active) if line.any() for one in _firings(times, line, wait))
    return [FiringSpan(*span) for span in joined((one.start, one.end) for one in found)]


def joined(spans: Iterable[Span], gap: float = 0.0) -> list[Span]:
    """The spans in order, with those made one that overlap or are at most `gap` apart."""
    result: list[Span] = []
    for start, end in sorted(spans):
        if result and start <= result[-1][1] + gap:
            result[-1] = result[-1][0], max(result[-1][1], end)
        else:
            result.append((start, end))
    return result


def _firings(times: Floats, active: Flags, wait: float) -> list[FiringSpan]:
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
        FiringSpan(float(times[first]), float(times[last]))
        for first, last in zip(due, lasts, strict=True)
        if first <= last
    ]


def shortest_wait(step: float, window: float) -> float:
    """The shortest `for` that outlasts a blip: a few samples, and the window of a rate."""
    # From its first evaluation to its last, a blip lasts one step less than its samples or its window.
    blip = max(step, min(3 * step, _LONGEST_BLIP), min(window - step, 5 * step))
    return float(next((wait for wait in _WAITS if wait > blip), 2 * step))


def choose_wait(
    series: SeriesMatrix,
    active: Flags,
    incident: Span,
    shortest: float,
    is_false: Callable[[FiringSpan], bool],
) -> float:
    """The shortest `for` from `shortest` on with the fewest false firings; less for a brief incident."""
    runs = [run for line in active for run in firings(series.times, line, 0.0) if run.overlaps(*incident)]
    held = max((run.end - run.start + series.step for run in runs), default=0.0)
    longest = min(_WAIT_SHARE * held, _LONGEST_WAIT_IN_STEPS * series.step)
    fitting = [wait for wait in _WAITS if series.step <= wait <= longest]
    # A condition that still holds where the data ends has not shown how brief it is.
    so_far = max((run.end - run.start for run in runs if run.end == series.times[-1]), default=0.0)
    reached = [wait for wait in _WAITS if shortest <= wait <= so_far]
    waits = [wait for wait in fitting if wait >= shortest] or reached[:1] or fitting[-1:]
    return min(waits, key=lambda wait: sum(map(is_false, firings(series.times, active, wait))), default=0.0)
