"""From steps to scores. A step's score depends on that step and earlier ones only.

Three scores are taken, and the largest counts: the paper's, from the forecast alone; the error of the
forecast that has just matured; and the distance beyond the ranges of history, which is all that the baseline
has. None counts unless a signal has really left a range, so a frozen or missing signal raises none.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detectors.arrays import Flags, Floats, Indices, Singles
from detectors.prolego.model import DAY, HOURS, LONG_VIEW, Forecaster, NormalLimits, Predictor
from detectors.prolego.runtime import run_network
from detectors.prolego.scaling import standardise

# Inputs are cut off at this many deviations, so that one wild signal cannot bend the forecast of the others.
INPUT_LIMIT = 4.0
# A change must show in all but this share of the horizon's steps. Anything shorter is a burst.
_BRIEF_SHARE = 0.25
# The errors of this many signals add up, so that a few drifting together are noticed sooner than one.
_JOINT_SIGNALS = 3
LARGEST_SCORE = 100.0
"""Leaving a constant zero would score without bound."""
# Steps scored at once: bounds the memory of a long replay.
_CHUNK = 512


@dataclass(frozen=True)
class Measures:
    """Steps by signals, in scaled units. Levels and errors are taken over the last horizon."""

    hour: Indices
    """For each step, of the day in UTC."""
    level: Singles
    """The median; NaN when much is missing."""
    above: Singles
    below: Singles
    """What the signal stayed above, and below, but for a burst."""
    long_above: Singles
    long_below: Singles
    """The same over the long view."""
    error: Singles
    """How far it stayed on one side of its forecast."""
    sample: Singles
    """Steps by 2: the paper's weighted sum and variance of the newest forecast."""
    miss: Singles
    naive_miss: Singles
    """The last step's absolute error, of the forecast and of repeating the value of a horizon ago."""

    def at(self, steps: Flags | slice) -> "Measures":
        return Measures(*(array[steps] for array in vars(self).values()))


@dataclass(frozen=True)
class Scores:
    total: Floats
    """For each step."""
    signals: Singles
    """Steps by signals: the part that each has in it."""


def network_inputs(forecaster: Forecaster, grid: Floats, scaled: Singles) -> Singles:
    """Steps by channels. A missing point is given its signal's centre."""
    inputs = np.zeros((len(grid), scaled.shape[1] + 2), dtype=np.float32)
    inputs[:, :-2] = np.where(np.isnan(scaled), 0, scaled.clip(-INPUT_LIMIT, INPUT_LIMIT))
    if forecaster.knows_clock:
        angle = grid % DAY * (2 * np.pi / DAY)
        inputs[:, -2], inputs[:, -1] = np.sin(angle), np.cos(angle)
    return inputs


def sample_scores(forecasts: Singles) -> Singles:
    """The paper leaves its weights open. Scaling by deviation has already made the signals weigh alike."""
    return np.array((np.abs(forecasts.mean(axis=1)), forecasts.var(axis=1))).T


def _lasting(ordered: Singles) -> tuple[Singles, Singles]:
    """What each window stayed above and below, from its sorted steps. Missing steps vouch for neither."""
    horizon = ordered.shape[2]
    brief = int(_BRIEF_SHARE * horizon)
    needed = horizon - brief
    # NaN sorts last.
    if not np.isnan(ordered[:, :, -1]).any():
        return ordered[:, :, brief], ordered[:, :, needed - 1]
    present = horizon - np.isnan(ordered).sum(axis=2)
    above = np.take_along_axis(ordered, np.maximum(present - needed, 0)[:, :, None], axis=2)[:, :, 0]
    return np.where(present >= needed, above, np.float32(np.nan)), ordered[:, :, needed - 1]


def _windows(scaled: Singles, length: int) -> Singles:
    """Windows by signals by steps. For the one of a live score, a view costs more to build than to use."""
    return scaled.T[None] if len(scaled) == length else sliding_window_view(scaled, length, axis=0)


def _measure(forecaster: Forecaster, grid: Floats, values: Floats) -> Measures:
    """For every step that has a full context before it."""
    window, horizon = forecaster.window, forecaster.horizon
    scaled = standardise(values, forecaster.centre, forecaster.scale).T
    long_view = _windows(scaled, forecaster.context)[:, :, LONG_VIEW - 1 :: LONG_VIEW]
    older = forecaster.context - forecaster.span
    grid, scaled = grid[older:], scaled[older:]
    actual = _windows(scaled[window:], horizon)
    count, signals = actual.shape[:2]
    if forecaster.network:
        # Each step needs the forecast made a horizon ago, and the one made now.
        starts = np.concatenate((np.arange(min(count, horizon)), np.arange(horizon, horizon + count)))
        windows = network_inputs(forecaster, grid, scaled)[starts[:, None] + np.arange(window)]
        forecasts = run_network(forecaster.network, windows)
        errors = actual - forecasts[:count].reshape(count, horizon, signals).transpose(0, 2, 1)
        sample = sample_scores(forecasts[-count:])
    else:
        errors, sample = actual, np.zeros((count, 2), dtype=np.float32)
    ordered = np.sort(actual, axis=2)
    over, under = _lasting(np.sort(errors, axis=2))
    return Measures(
        (grid[-count:] % DAY * HOURS // DAY).astype(np.intp),
        (ordered[:, :, horizon // 2] + ordered[:, :, (horizon - 1) // 2]) / 2,
        *_lasting(ordered),
        *_lasting(np.sort(long_view, axis=2)),
        np.fmax(np.fmax(over, -under), 0),
        sample,
        np.abs(errors[:, :, -1]),
        np.abs(actual[:, :, -1] - scaled[window - 1 : window - 1 + count]),
    )


def _chunks(forecaster: Forecaster, grid: Floats, values: Floats) -> list[tuple[Floats, Floats]]:
    """Overlapping pieces whose measures, joined, cover every step. Before the first step all is missing."""
    before = forecaster.context - 1
    grid = np.concatenate((grid[0] - forecaster.step * np.arange(before, 0, -1), grid))
    values = np.pad(values, ((0, 0), (before, 0)), constant_values=np.nan)
    spans = (slice(first, first + before + _CHUNK) for first in range(0, len(grid) - before, _CHUNK))
    return [(grid[span], values[:, span]) for span in spans]


def measure_in_pieces(forecaster: Forecaster, grid: Floats, values: Floats) -> Iterator[Measures]:
    return (_measure(forecaster, *chunk) for chunk in _chunks(forecaster, grid, values))


def measure(forecaster: Forecaster, grid: Floats, values: Floats) -> Measures:
    pieces = [vars(piece).values() for piece in measure_in_pieces(forecaster, grid, values)]
    return Measures(*map(np.concatenate, zip(*pieces, strict=True)))


def measure_one(forecaster: Forecaster, grid: Floats, values: Floats, row: int, steps: slice) -> Measures:
    """The levels of one signal at some steps, without a forecast."""
    alone = replace(forecaster, centre=forecaster.centre[[row]], scale=forecaster.scale[[row]], network=b"")
    read = slice(max(steps.start - forecaster.context, 0), steps.stop)
    return measure(alone, grid[read], values[[row], read]).at(slice(steps.start - read.start, None))


def _beyond(above: Singles, below: Singles, limits: NormalLimits) -> Floats:
    beyond: Floats = np.fmax(np.fmax(above - limits.highest, limits.lowest - below), 0)
    return beyond


def judge(measures: Measures, limits: NormalLimits) -> Scores:
    beyond = _beyond(measures.above, measures.below, limits)
    for_long = np.minimum(beyond, _beyond(measures.long_above, measures.long_below, limits))
    changed = np.maximum(beyond / limits.change, for_long / limits.slow_change)
    # On a daily cycle, a leak leaves the range of its hour long before that of the whole day.
    by_hour = np.fmax(
        measures.above - limits.highest_by_hour[measures.hour],
        limits.lowest_by_hour[measures.hour] - measures.below,
    )
    # A frozen sensor leaves it too, and has not changed at all.
    changed = np.fmax(changed, np.where(measures.above == measures.below, 0, by_hour) / limits.change)
    errors = np.minimum(measures.error / limits.error, changed)
    joint = np.sqrt(np.square(np.sort(errors, axis=1)[:, -_JOINT_SIGNALS:]).sum(axis=1))
    forecast = np.maximum(joint, (measures.sample / limits.sample).max(axis=1))
    own = np.maximum(errors, np.minimum(beyond / limits.excess, changed))
    # A leak lifts the floor under a sawtooth or between bursts long before the peaks leave their range.
    risen = np.minimum(measures.long_above, measures.above) - limits.highest_floor
    sunk = limits.lowest_ceiling - np.maximum(measures.long_below, measures.below)
    own = np.fmax(own, np.fmax(np.fmax(risen, sunk), 0) / limits.creep)
    total = np.maximum(own.max(axis=1), np.minimum(forecast, changed.max(axis=1)))
    signals = np.maximum(own, np.minimum(changed, np.minimum(forecast, 1)[:, None]))
    # Rounded, because the last bits of a forecast depend on how many are computed at once.
    return Scores(np.minimum(total, LARGEST_SCORE).round(3), signals.astype(np.float32))


def score_latest(predictor: Predictor, grid: Floats, values: Floats) -> Scores:
    """Scores the last step alone, given at least a context of steps."""
    context = predictor.forecaster.context
    return judge(_measure(predictor.forecaster, grid[-context:], values[:, -context:]), predictor.limits)
