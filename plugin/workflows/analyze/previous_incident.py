"""Keeps a fault that is over from being blamed for the next one.

A rate shows a fault for a whole window after its end, and the search for a cause begins before the alert.
"""

from dataclasses import replace

import numpy as np

from detectors.arrays import Flags, Floats, median, quantile
from detectors.ranking.baselines import floored, spread, usable
from detectors.ranking.constants import COMPARABLE, LEVEL_POINTS, SIGMAS
from plugin.signals.observation import Observation


def without_aftermath(observation: Observation, began: float, quiet_at: float, next_at: float) -> Observation:
    """The frame with an earlier fault's points marked unknown, in the signals that have recovered.

    Its alerts resolved at `quiet_at`, and the next alert began at `next_at`.
    """
    frame = observation.frame
    windows = np.array([signal.window for signal in frame.signals])
    settled_at = np.maximum(quiet_at + windows + frame.step, next_at)
    first = int(np.searchsorted(frame.times, began))
    quiet = int(np.searchsorted(frame.times, quiet_at, "right"))
    if not 0 < first < quiet:
        return observation
    before = usable(frame.values[:, max(first - LEVEL_POINTS, 0) : first])
    level = median(before)
    scale = floored(spread(before - level[:, None]), level, np.count_nonzero(~np.isnan(before), axis=1))
    away = np.abs(usable(frame.values[:, first:]) - level[:, None])
    later = frame.times[first:] > settled_at[:, None]
    left = _left_over(np.where(later, np.nan, away), scale, quiet - first)
    left |= _still_decaying(away, left, scale)
    if not left.any():
        return observation
    values, unknown = frame.values.copy(), frame.unknown.copy()
    values[:, first:][left], unknown[:, first:][left] = np.nan, True
    note = "What the previous incident left in the signals is kept out of this analysis."
    return replace(
        observation, frame=replace(frame, values=values, unknown=unknown, notes=(*frame.notes, note))
    )


def _left_over(away: Floats, scale: Floats, width: int) -> Flags:
    """The raised points of the first `width` columns, and those after them down to each signal's trough."""
    height = quantile(away[:, :width], COMPARABLE)
    after = np.nan_to_num(away[:, width - 1 :], nan=np.inf)
    # The first point that is normal again, or else the nearest to normal.
    trough = np.maximum(after, SIGMAS * scale[:, None]).argmin(axis=1) + width - 1
    # It took part in the fault, and is on its way back. A cause that stays is left in view.
    returning = (height > 2 * SIGMAS * scale) & (after.min(axis=1) < COMPARABLE * height)
    until_trough = np.arange(away.shape[1]) <= trough[:, None]
    left: Flags = returning[:, None] & until_trough & (away > SIGMAS * scale[:, None])
    return left


def _still_decaying(away: Floats, left: Flags, scale: Floats) -> Flags:
    """The raised points after those in `left`, for as long as the signal goes on falling towards normal.

    A moving average trails its fault by minutes. Without the fault, its tail would look like a new one.
    """
    noise, columns = SIGMAS * scale[:, None], np.arange(away.shape[1])
    tail = np.where(columns >= np.where(left, columns, -1).max(axis=1, keepdims=True), away, np.nan)
    lowest = np.fmin.accumulate(tail, axis=1)
    falling = ~np.logical_or.accumulate(tail > lowest + noise, axis=1) & (tail > noise)
    run = np.where(falling, tail, np.nan)
    fell = np.fmax.reduce(run, axis=1) - np.fmin.reduce(run, axis=1) > 2 * noise[:, 0]
    decaying: Flags = falling & (fell & left.any(axis=1))[:, None]
    return decaying
