"""Finds the signals that rise steadily towards their limits, and how much time each has left.

Windows of every length end at the newest reading, and each is cut into blocks. A rise is judged by the
blocks' lows, which a burst or a sawtooth does not lift. Time left is judged by the last block's highs, since
those reach the limit first.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from detectors.arrays import Flags, Floats, Indices, median, quantiles
from detectors.exhaustion.earlier_peaks import harmless_peak

_BLOCKS = 6
_SAMPLES_IN_BLOCK = 16
_LOW, _HIGH = 0.25, 0.9
_LATEST_SAMPLES = 3
# A faster rise is a sudden fault: its alert fires before anybody has read a warning.
SHORTEST_WINDOW = 120.0
FEWEST_STEPS = 4 * _BLOCKS
_WINDOW_RATIO = 2**0.5
# Each block's rise, as a share of the mean. Less is a pause, and more is a jump.
_LEAST_RISE, _MOST_RISE = 0.25, 2.5
# A cache or a heap that warms up slows down: its last two rises are under this share of the mean.
_LEVELLING_OFF = 0.6
# This share of a rise must lie beyond any earlier peak. A morning that ends a little higher is no leak.
_NEW_GROUND = 0.5
# A trend that was found before holds while its last rise is this share of the mean, and its score this.
_STILL_RISING, _STILL_NEAR = 0.1, 0.5


@dataclass(frozen=True)
class Trend:
    row: int
    window: float
    """Seconds over which it rose."""
    began: tuple[float, float]
    """The earliest and the latest time at which the rise can have begun."""
    first: float
    latest: float
    pace: float
    """Per second."""
    seconds_left: float
    score: float
    """How far ahead the window may be extrapolated, over the time left. From 1 on it is worth a warning."""


def could_reach(values: Floats, limits: Floats, reach: Floats) -> Flags:
    """The rows whose range is wide enough that `trends` might return them at some time."""
    highest = np.fmax.reduce(values, axis=1, initial=-np.inf)
    lowest = np.fmin.reduce(values, axis=1, initial=np.inf)
    # The pace is that of half a window, in which the whole rise may lie.
    with np.errstate(invalid="ignore", over="ignore"):
        wide: Flags = 2 * (highest - lowest) * reach / _STILL_NEAR >= limits - highest
    return wide


def trends(
    times: Floats,
    values: Floats,
    limits: Floats,
    reach: Floats,
    within: float,
    failures: Sequence[tuple[float, float]] = (),
    standing: Collection[int] = (),
) -> list[Trend]:
    """At most one trend for each row: that of the longest window that reaches the limit `within` seconds.

    A row is extrapolated by at most `reach` times the window. A level that it came back from before counts
    as harmless, unless that was during one of the `failures` (start, end). The `standing` rows had a trend
    last time, and keep it on weaker evidence so that a warning does not flap.
    """
    windows = _windows(times)
    if not len(windows) or not len(values):
        return []
    now, blocks = float(times[-1]), windows / _BLOCKS
    samples = _samples(times, values, windows)
    lows, highs = quantiles(samples, _LOW, _HIGH)
    latest = median(values[:, -_LATEST_SAMPLES:])
    with np.errstate(all="ignore"):
        rises = np.diff(lows, axis=2)
        shares = rises / rises.mean(axis=2, keepdims=True)
        shares[np.isinf(shares)] = np.nan
        pace = rises[:, :, -_BLOCKS // 2 :].mean(axis=2) / blocks
        left = (limits[:, None] - np.fmax(highs[:, :, -1], latest[:, None])) / pace
        score = np.minimum(reach[:, None] * windows, within) / left
    # A restart or a clean-up ends the trend at once, long before the lows show it.
    heading = (pace > 0) & (left > 0) & (rises.sum(axis=2) > 0) & (latest[:, None] >= lows[:, :, -3])
    steady = (
        (shares.min(axis=2) >= _LEAST_RISE)
        & (shares.max(axis=2) <= _MOST_RISE)
        & (shares[:, :, -2:].mean(axis=2) >= _LEVELLING_OFF)
    )
    new = heading & steady & (score >= 1)
    held = heading & (median(shares) >= _LEAST_RISE) & (shares[:, :, -1] >= _STILL_RISING)
    held &= (score >= _STILL_NEAR) & np.isin(np.arange(len(values)), list(standing))[:, None]

    def candidates(row: int) -> Iterator[int]:
        for at in np.flatnonzero(new[row])[::-1].tolist():
            earlier = times < now - windows[at]
            peak = harmless_peak(times[earlier], values[row, earlier], blocks[at], lows[row, at, 1], failures)
            if lows[row, at, -1] - peak > _NEW_GROUND * rises[row, at].sum():
                yield at
        yield from np.flatnonzero(held[row] & steady[row])[::-1].tolist()
        yield from np.flatnonzero(held[row]).tolist()

    return [
        Trend(
            row=row,
            window=float(windows[at]),
            began=(
                now - _WINDOW_RATIO * float(windows[at]),
                now - float(windows[at] - (1 + _LOW) * blocks[at]),
            ),
            first=float(lows[row, at, 0]),
            latest=float(latest[row]),
            pace=float(pace[row, at]),
            seconds_left=float(left[row, at]),
            score=float(score[row, at]),
        )
        for row in np.flatnonzero((new | held).any(axis=1)).tolist()
        if (at := next(candidates(row), None)) is not None
    ]


def _windows(times: Floats) -> Floats:
    """Lengths in seconds, from the shortest that shows a trend to the longest that history fills."""
    if len(times) <= FEWEST_STEPS:
        return np.empty(0)
    shortest = max(SHORTEST_WINDOW, FEWEST_STEPS * float(np.median(np.diff(times[-FEWEST_STEPS:]))))
    count = np.floor(np.log((times[-1] - times[0]) / shortest) / np.log(_WINDOW_RATIO)) + 1
    lengths: Floats = shortest * _WINDOW_RATIO ** np.arange(count)
    return lengths


def _samples(times: Floats, values: Floats, windows: Floats) -> Floats:
    """Signals by windows by blocks by evenly spaced readings, so that a long window costs no more."""
    count = _BLOCKS * _SAMPLES_IN_BLOCK
    wanted = times[-1] - windows[:, None] * np.arange(count - 1, -1, -1) / count
    columns: Indices = np.searchsorted(times, wanted, "right") - 1
    samples = values[:, columns]
    samples[~np.isfinite(samples) | (wanted - times[columns] > windows[:, None] / _BLOCKS)] = np.nan
    return samples.reshape(len(values), len(windows), _BLOCKS, _SAMPLES_IN_BLOCK)
