"""What every reader yields: series with their own times, before they share a grid."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from connectors.files import limits
from connectors.frame import Signal

Floats = NDArray[np.float64]

LAST_SECOND = 1e10
"""The year 2286. Larger numbers are epochs in a finer unit."""


@dataclass(eq=False)
class FileSeries:
    signal: Signal
    times: Floats
    """Rising strictly. The columns of one table share this array."""
    values: Floats
    file: str
    title: str = ""
    """Of its table, where a file holds several."""

    @cached_property
    def sampled(self) -> Floats:
        """The times at which it has a value."""
        return self.times[~np.isnan(self.values)] if np.isnan(self.values.sum()) else self.times


@dataclass(eq=False)
class Contents:
    """The series of one file, and what reading it brought to light."""

    name: str
    series: list[FileSeries] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    types: dict[str, str] = field(default_factory=dict)
    """What `# TYPE` lines declare, by family."""
    disputed: int = 0
    """How many points were given twice, with different values."""
    zoneless: bool = False

    def add(self, signals: list[Signal], times: Floats, values: Floats, title: str = "") -> None:
        """Adds `values[signal, time]`, with times in any order. A repeated time takes its values' mean."""
        if not len(times):
            return
        if not (times[1:] > times[:-1]).all():
            order = np.argsort(times, kind="stable")
            (times, starts), values = np.unique(times[order], return_index=True), values[:, order]
            low, present = np.fmin.reduceat(values, starts, axis=1), ~np.isnan(values)
            differ = low < np.fmax.reduceat(values, starts, axis=1)
            total = np.add.reduceat(np.where(present, values, 0.0), starts, axis=1)
            values = np.where(differ, total / np.add.reduceat(present, starts, axis=1, dtype=np.intp), low)
            self.disputed += int(differ.sum())
        pairs = zip(signals, values, strict=True)
        self.series += (FileSeries(signal, times, row, self.name, title) for signal, row in pairs)
        limits.check_size(self.name, len(self.series))


def disagree(first: Floats, second: Floats) -> NDArray[np.bool_]:
    """For each column of the two arrays, whether a value differs that both have."""
    return np.asarray(((first < second) | (first > second)).any(axis=0))


def epoch_seconds(numbers: Floats) -> Floats:
    """Epochs in seconds, milliseconds, microseconds or nanoseconds, to the millisecond as in Prometheus."""
    seconds = numbers
    for power in (3, 6, 9):
        seconds = np.where(seconds >= LAST_SECOND, numbers / 10.0**power, seconds)
    return np.where((seconds >= 0) & (seconds < LAST_SECOND), seconds, np.nan).round(3)
