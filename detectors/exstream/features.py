"""The feature space (section 3): window aggregates of each series, each with a twin in PromQL.

A window of `size` steps ends at its point and leaves out its left edge, as in Prometheus 3.
To add an aggregate that Prometheus has as a `..._over_time` function, add a line to AGGREGATES.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from detectors.arrays import Flags, Floats, Indices

WINDOW_SIZES = (3, 10, 30)
# Windows are unfolded in blocks of this many numbers, which stay in the processor's cache.
_BLOCK = 250_000


@dataclass(frozen=True)
class Aggregate:
    reduce: Callable[[Floats], Floats]
    """Takes windows along the first axis, newest point first, with NaN for absent points."""
    promql: str = ""
    """The function that computes it over a range."""
    needs_every_step: bool = False
    """Whether it would mean something else where history is coarser than the step."""
    extra_points: int = 0


def _count(windows: Floats) -> Floats:
    return np.asarray((~np.isnan(windows)).sum(axis=0), dtype=np.float64)


def _average(windows: Floats) -> Floats:
    average: Floats = windows.mean(axis=0)
    if (holed := np.isnan(average)).any():
        average[holed] = np.nansum(windows[:, holed], axis=0) / _count(windows[:, holed])
    return average


def _min(windows: Floats) -> Floats:
    return np.asarray(np.fmin.reduce(windows, axis=0))


def _mean(windows: Floats) -> Floats:
    # Summed as distances from one of its points, a constant window keeps its exact value.
    base = _min(windows)
    return base + _average(windows - base)


def _spread(windows: Floats) -> Floats:
    return np.sqrt(_average(np.square(windows - _mean(windows))))


AGGREGATES = {
    "value": Aggregate(lambda windows: windows[0]),
    "mean": Aggregate(_mean, "avg_over_time"),
    "min": Aggregate(_min, "min_over_time"),
    "max": Aggregate(lambda windows: np.fmax.reduce(windows, axis=0), "max_over_time"),
    "count": Aggregate(_count, "count_over_time", needs_every_step=True),
    "change": Aggregate(lambda windows: windows[0] - windows[-1], needs_every_step=True, extra_points=1),
    "spread": Aggregate(_spread, "stddev_over_time", needs_every_step=True),
}


@dataclass(frozen=True)
class Feature:
    aggregate: str = "value"
    size: int = 1
    """Steps in the window."""


def feature_space(abnormal_points: int, sizes: Sequence[int] = WINDOW_SIZES) -> list[Feature]:
    """The features whose window fits in the interval, the simplest first."""
    fitting = [size for size in sorted(sizes) if size <= max(abnormal_points, min(sizes))]
    return [Feature(), *(Feature(name, size) for size in fitting for name in AGGREGATES if name != "value")]


@dataclass(frozen=True, eq=False)
class SeriesMatrix:
    """`values[i, t]` at `times[t]`. NaN is absent, or unknown where `unknown` is set."""

    times: Floats
    values: Floats
    unknown: Flags
    step: float
    """The spacing that windows are counted in. Parts of the grid may be coarser."""

    def take(self, rows: Indices | slice) -> "SeriesMatrix":
        return SeriesMatrix(self.times, self.values[rows], self.unknown[rows], self.step)

    def feature(self, feature: Feature, rows: Indices, at: Indices) -> Floats:
        """One line for each of `rows`, one column for each point of `at`; NaN where it has no value."""
        aggregate = AGGREGATES[feature.aggregate]
        points, inside = self._windows(feature, at)
        needed, position = np.unique(points, return_inverse=True)
        position = position.reshape(points.shape)
        result = np.empty((len(rows), len(at)))
        for block in _blocks(len(rows), _BLOCK // max(points.size, 1)):
            cells = np.ix_(rows[block], needed)
            values = np.ascontiguousarray(self.values[cells].T)
            values[np.isinf(values)] = np.nan
            windows = values[position]
            windows[~inside] = np.nan
            with np.errstate(invalid="ignore", over="ignore"):
                computed = np.array(aggregate.reduce(windows))
            if (unknown := self.unknown[cells].T).any():
                computed[(unknown[position] & inside[..., None]).any(axis=0)] = np.nan
            result[block] = computed.T
        if aggregate.needs_every_step:
            result[:, ~inside.all(axis=0)] = np.nan
        result[np.isinf(result)] = np.nan
        return result

    def blind(self, feature: Feature, row: int) -> Flags:
        """Where the feature is unknown, as opposed to absent."""
        points, inside = self._windows(feature, np.arange(len(self.times)))
        blind = np.asarray((self.unknown[row][points] & inside).any(axis=0))
        return blind | ~inside.all(axis=0) if AGGREGATES[feature.aggregate].needs_every_step else blind

    def _windows(self, feature: Feature, at: Indices) -> tuple[Indices, Flags]:
        length = feature.size + AGGREGATES[feature.aggregate].extra_points
        points = at - np.arange(length)[:, None]
        exists = points >= 0
        points = np.maximum(points, 0)
        # Half a step of slack absorbs the jitter of scrape times.
        return points, exists & (self.times[at] - self.times[points] < (length - 0.5) * self.step)


def _blocks(count: int, size: int) -> Iterator[slice]:
    size = max(size, 1)
    return (slice(first, first + size) for first in range(0, count, size))
