"""Series with times of their own, on one grid.

Series that share their times stay exactly as they are. Targets scraped at different moments, or at
different intervals, are read as Prometheus reads them: a sample stands until the next one is due.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from connectors.files import limits
from connectors.files.series import FileSeries, Floats

LOOKBACK = 300.0
"""Prometheus lets a sample stand this long, so a series that skips longer is absent between its samples."""
_LATE = 1.5
"""A sample that has not come after this many of its intervals is missing."""
_FEWEST_FOR_RHYTHM = 5
_STRAY_SHARE = 0.005
"""Up to this share of rows may be out of step before the series count as scraped at different moments."""
_REGULAR_SHARE = 0.9
"""Of a slow series' intervals that must be alike, to tell it from one that is often absent."""


@dataclass(frozen=True)
class Grid:
    times: Floats
    values: Floats
    unseen: NDArray[np.bool_]
    """Points at either end that are empty only because the series' turn had not come."""


def on_one_grid(
    name: str, series: Sequence[FileSeries], accumulates: Callable[[FileSeries], bool], lookback: float
) -> Grid:
    """What `accumulates` is interpolated instead of held, since a counter in steps has a false rate."""
    arrays = {id(one.times): one.times for one in series}
    union = np.unique(np.concatenate(list(arrays.values())))
    rows = {key: np.searchsorted(union, times) for key, times in arrays.items()}
    if len(series) > 1 and _staggered(union, series, rows):
        return _resampled(name, series, accumulates)
    limits.check_size(name, len(series), len(union))
    values = np.full((len(series), len(union)), np.nan)
    for row, one in zip(values, series, strict=True):
        row[rows[id(one.times)]] = one.values
    grid = Grid(union, values, np.zeros(values.shape, dtype=np.bool_))
    missing = np.isnan(values)
    for index in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)).tolist():
        present = np.flatnonzero(~missing[index])
        if _is_slow(union, present, lookback):
            _resample(grid, index, union[present], values[index, present], accumulates(series[index]))
    return grid


def _staggered(union: Floats, series: Sequence[FileSeries], rows: dict[int, NDArray[np.intp]]) -> bool:
    """Whether neighbouring rows often share no series, and are not evenly spaced either."""
    steps = np.diff(union)
    if len(steps) < _FEWEST_FOR_RHYTHM:
        return False
    bridged, filled = np.zeros(len(steps), dtype=np.bool_), np.zeros(len(union), dtype=np.bool_)
    for one in series:
        present = rows[id(one.times)][~np.isnan(one.values)]
        if len(present) == len(union):
            return False
        filled[present] = True
        bridged[present[:-1][np.diff(present) == 1]] = True
    strays = max(2, _STRAY_SHARE * len(steps))
    apart = ~bridged & filled[:-1] & filled[1:]
    uneven = np.abs(steps / np.median(steps) - np.maximum(np.round(steps / np.median(steps)), 1)) > 0.01
    # With many targets, every second or millisecond has a row: evenly spaced, and still not a grid.
    return bool(apart.sum() > strays and (uneven.sum() > strays or apart.mean() > _REGULAR_SHARE))


def _is_slow(union: Floats, present: NDArray[np.intp], lookback: float) -> bool:
    """Whether a series regularly skips rows."""
    skips = np.diff(present) > 1
    if len(present) < _FEWEST_FOR_RHYTHM or not skips.any():
        return False
    intervals = np.diff(union[present])
    usual = np.median(intervals)
    regular = np.abs(intervals / usual - 1) < 0.1
    # A coarse week beside a fine hour skips rows in that hour only.
    often = skips.mean() >= 0.25 or (skips & regular).sum() > 1
    return bool(often and usual <= lookback and regular.mean() >= _REGULAR_SHARE)


def _resampled(name: str, series: Sequence[FileSeries], accumulates: Callable[[FileSeries], bool]) -> Grid:
    own = [one.times[~np.isnan(one.values)] for one in series]
    intervals = [np.median(np.diff(times)) for times in own if len(times) > 1]
    # Nearly the fastest, without letting one odd series multiply everybody's rows.
    step = float(np.quantile(intervals, 0.1, method="lower")) if intervals else 1.0
    step = max(round(step) if step >= 2 else round(step, 1), 0.001)
    sampled = np.unique(np.concatenate(own))
    # Rows go just after the scrapes of a round, so that a few milliseconds never cost a whole step.
    phases = np.unique(np.round(sampled % step, 3))
    phase = phases[np.diff(phases, append=phases[0] + step).argmax()]
    times = np.unique(np.ceil(np.round((sampled - phase) / step, 4))) * step + phase
    limits.check_size(name, len(series), len(times))
    shape = (len(series), len(times))
    grid = Grid(np.round(times, 3), np.full(shape, np.nan), np.zeros(shape, dtype=np.bool_))
    for index, (one, present) in enumerate(zip(series, own, strict=True)):
        if len(present):
            _resample(grid, index, present, one.values[~np.isnan(one.values)], accumulates(one), step)
    return grid


def _resample(
    grid: Grid, index: int, times: Floats, values: Floats, accumulates: bool, step: float = 0
) -> None:
    gaps = np.diff(times)
    usual = max(float(np.median(gaps)) if len(gaps) else 0.0, step)
    # Old history may be coarser, so a gap is also usual when both of its neighbours are as long.
    padded = np.concatenate(([np.inf], gaps, [np.inf]))
    due = np.maximum(usual, np.minimum(padded[:-2], padded[2:])) if len(gaps) > 1 else usual
    unbroken = np.append(gaps <= _LATE * due, False)
    last = np.searchsorted(times, grid.times, "right") - 1
    age = grid.times - times[last]
    stands = (last >= 0) & (unbroken[last] | (age < usual))
    row = values[last]
    if accumulates:
        with np.errstate(invalid="ignore", over="ignore"):
            slopes = np.diff(values) / gaps
            # Over a reset or a gap, and past the end, the pace before it goes on.
            known = np.append(unbroken[:-1] & (slopes >= 0), False)
            slopes = np.append(slopes, 0.0)
            slopes = np.where(known, slopes, np.where(np.roll(known, 1), np.roll(slopes, 1), 0.0))
            row = row + age * slopes[last]
    grid.values[index] = np.where(stands, row, np.nan)
    if times[0] - grid.times[0] <= usual:
        grid.unseen[index] = last < 0
    if grid.times[-1] - times[-1] <= _LATE * usual:
        grid.unseen[index] |= ~stands & (last == len(times) - 1)
