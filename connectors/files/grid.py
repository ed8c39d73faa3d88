"""Series with times of their own, on one grid.

FileSeries that share their times stay exactly as they are. Targets scraped at different moments, or at
different intervals, are read as Prometheus reads them: a sample stands until the next one is due.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from connectors.files import limits
from connectors.files.series import Contents, FileSeries, Floats

LOOKBACK = 300.0
"""Prometheus lets a sample stand this long, so a series that skips longer is absent between its samples."""
_LATE = 1.5
"""A sample that has not come after this many of its intervals is missing."""
_FEWEST_FOR_RHYTHM = 5
_STRAY_SHARE = 0.005
"""Up to this share of rows may be out of step before the series count as scraped at different moments."""
_REGULAR_SHARE = 0.9
"""Of a slow series' intervals that must be alike, to tell it from one that is often absent."""


def on_one_grid(
    contents: Contents, accumulates: Callable[[FileSeries], bool], lookback: float
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """The times, the values, and the points at either end that are empty only until a series' turn comes."""
    series = contents.series
    union = np.unique(np.concatenate(list({id(one.times): one.times for one in series}.values())))
    staggered = len(series) > 1 and _staggered(union, series)
    times, step = _rounds(series) if staggered else (union, 0.0)
    limits.check_size(contents.name, len(series), len(series) * len(times))
    values, unseen = np.empty((len(series), len(times))), np.zeros((len(series), len(times)), np.bool_)
    for row, one in enumerate(series):
        if len(one.sampled) == len(union):
            values[row] = one.values
        elif len(one.sampled) and (staggered or _is_slow(union, one.sampled, lookback)):
            values[row], unseen[row] = _resampled(one, times, accumulates(one), step)
        else:
            values[row] = np.nan
            values[row, np.searchsorted(times, one.sampled)] = one.values[~np.isnan(one.values)]
    return times, values, unseen


def _staggered(union: Floats, series: Sequence[FileSeries]) -> bool:
    """Whether neighbouring rows often share no series, and are not evenly spaced either."""
    steps = np.diff(union)
    if len(steps) < _FEWEST_FOR_RHYTHM or any(len(one.sampled) == len(union) for one in series):
        return False
    bridged, filled = np.zeros(len(steps), dtype=np.bool_), np.zeros(len(union), dtype=np.bool_)
    for present in (np.searchsorted(union, one.sampled) for one in series):
        filled[present] = bridged[present[:-1][np.diff(present) == 1]] = True
    strays, apart = max(2, _STRAY_SHARE * len(steps)), ~bridged & filled[:-1] & filled[1:]
    uneven = np.abs(steps / np.median(steps) - np.maximum(np.round(steps / np.median(steps)), 1)) > 0.01
    # With many targets, every second or millisecond has a row: evenly spaced, and still not a grid.
    return bool(apart.sum() > strays and (uneven.sum() > strays or apart.mean() > _REGULAR_SHARE))


def _is_slow(union: Floats, times: Floats, lookback: float) -> bool:
    """Whether a series with these times regularly skips rows."""
    skips, intervals = np.diff(np.searchsorted(union, times)) > 1, np.diff(times)
    if len(times) < _FEWEST_FOR_RHYTHM or not skips.any():
        return False
    regular = np.abs(intervals / np.median(intervals) - 1) < 0.1
    # A coarse week beside a fine hour skips rows in that hour only.
    often = skips.mean() >= 0.25 or (skips & regular).sum() > 1
    return bool(often and np.median(intervals) <= lookback and regular.mean() >= _REGULAR_SHARE)


def _rounds(series: Sequence[FileSeries]) -> tuple[Floats, float]:
    """A time for each round of scrapes, and the step between rounds."""
    intervals = [float(np.median(np.diff(one.sampled))) for one in series if len(one.sampled) > 1]
    # Nearly the fastest, without letting one odd series multiply everybody's rows.
    step = float(np.quantile(intervals or [1], 0.1, method="lower"))
    step = max(round(step) if step >= 2 else round(step, 1), 0.001)
    sampled = np.concatenate([one.sampled for one in series])
    # Rows go just after the scrapes of a round, so that a few milliseconds never cost a whole step.
    phases = np.unique(np.round(sampled % step, 3))
    phase = phases[np.diff(phases, append=phases[0] + step).argmax()]
    return np.round(np.unique(np.ceil(np.round((sampled - phase) / step, 4))) * step + phase, 3), step


def _resampled(
    one: FileSeries, grid: Floats, accumulates: bool, step: float
) -> tuple[Floats, NDArray[np.bool_]]:
    """The series' values on the grid, and where its turn had not come."""
    times, values, gaps = one.sampled, one.values[~np.isnan(one.values)], np.diff(one.sampled)
    usual = max(float(np.median(gaps)) if len(gaps) else 0.0, step)
    # Old history may be coarser, so a gap is also usual when both of its neighbours are as long.
    padded = np.concatenate(([np.inf], gaps, [np.inf]))
    due = np.maximum(usual, np.minimum(padded[:-2], padded[2:])) if len(gaps) > 1 else usual
    unbroken = np.append(gaps <= _LATE * due, False)
    last = np.searchsorted(times, grid, "right") - 1
    age, row = grid - times[last], values[last]
    stands = (last >= 0) & (unbroken[last] | (age < usual))
    if accumulates:
        # A counter in steps has a false rate. Over a reset, a gap or the end, the pace before it goes on.
        slopes = np.append(np.diff(values) / gaps, 0.0)
        known = unbroken & (slopes >= 0)
        row = row + age * np.select([known, np.roll(known, 1)], [slopes, np.roll(slopes, 1)])[last]
    before = (last < 0) & (times[0] - grid[0] <= usual)
    after = ~stands & (last == len(times) - 1) & (grid[-1] - times[-1] <= _LATE * usual)
    return np.where(stands, row, np.nan), before | after
