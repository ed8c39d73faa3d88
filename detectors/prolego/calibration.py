"""Thresholds from held-out normal steps, and what they are worth on steps later still."""

from dataclasses import replace

import numpy as np

from detectors.arrays import Flags, Floats, Indices, Singles, runs
from detectors.prolego.episodes import episodes
from detectors.prolego.forward_chaining import Split
from detectors.prolego.model import DAY, HOURS, Forecaster, NormalLimits, Validation
from detectors.prolego.random_walk import roaming
from detectors.prolego.scaling import SLOW_CHANGE, SMALLEST_SCALE
from detectors.prolego.scoring import Measures, judge

# The future is longer than the held-out past, so its worst normal step is worse too.
MARGIN = 2.0
# However still a signal was before, it has changed only once it has moved by this share of its level for a
# horizon, or by SLOW_CHANGE for the long view.
REAL_CHANGE = 0.1
# Until history holds a whole day, what follows demand may rise by this many times its level by noon.
_UNSEEN_SWING = 2.0
# In the signal's own deviations: the same for a signal that swings widely, and what needs no forecast.
_CHANGE_DEVIATIONS = 0.25
_EXCESS_DEVIATIONS = 1.0
# A signal that was there for less of the history than this has not shown its range.
_KNOWN_SHARE = 0.2
# An hour's range takes in its neighbours, so that a change of the clocks or a late job breaks nothing. It
# needs nearly a week of history, or the first weekend would be a surprise.
_HOURS_AROUND = 1
_SECONDS_FOR_HOURS = 6.5 * DAY
# The floor of a signal is known once history holds this many long views.
_VIEWS_FOR_FLOOR = 10
# Forecasts of signals that never moved are all alike. Their scores must still reach this, in deviations.
_SMALLEST_SAMPLE_LIMIT = 1.0


def _largest(array: Singles, otherwise: float) -> Floats:
    """Of each column, skipping NaN."""
    largest = np.fmax.reduce(array, axis=0, initial=-np.inf).astype(np.float64)
    return np.where(largest == -np.inf, otherwise, largest)


def _mean(array: Singles) -> Floats:
    mean: Floats = np.nansum(array, axis=0, dtype=np.float64) / np.maximum((~np.isnan(array)).sum(axis=0), 1)
    return mean


def _deviation(array: Singles) -> Floats:
    return np.sqrt(_mean(np.square(array - _mean(array).astype(np.float32))))


def calibrate(
    forecaster: Forecaster,
    scaled: Singles,
    fitted: Measures,
    held_out: Measures,
    roams: Floats,
    on_demand: Flags,
    least_change: Floats,
) -> NormalLimits:
    """The limits at which each score reaches 1, from the fitted and the held-out normal steps.

    `scaled` holds those steps themselves, by signals. `roams` is how far each signal goes by chance,
    `on_demand` signals follow the time of day, and `least_change` is in each signal's own unit.
    """
    deviation = _deviation(scaled)
    level = np.abs(forecaster.centre / forecaster.scale + _mean(scaled))
    least = np.maximum(SLOW_CHANGE * level, SMALLEST_SCALE / forecaster.scale)
    levels = np.concatenate((fitted.level, held_out.level))
    known = (~np.isnan(levels)).sum(axis=0) >= _KNOWN_SHARE * len(levels)
    may_rise, may_fall = ~known | (forecaster.worse < 0), ~known | (forecaster.worse > 0)
    # How far the held-out steps went beyond the range of the fitted ones: a signal that wanders will again.
    wandered = np.fmax(
        _largest(held_out.level, -np.inf) - _largest(fitted.level, np.inf),
        _largest(-held_out.level, -np.inf) - _largest(-fitted.level, np.inf),
    )
    # In a short history the worst lasting error may be none at all; the typical error then stands in.
    error = MARGIN * np.maximum(_largest(held_out.error, 0), np.sqrt(_mean(np.square(held_out.miss))))
    forecasts = bool(forecaster.network) & np.isfinite(_largest(held_out.miss, np.inf))
    sample = _largest(np.concatenate((fitted.sample, held_out.sample)), np.inf)
    slow_change = np.max(
        (
            least,
            _CHANGE_DEVIATIONS * deviation,
            roams,
            _UNSEEN_SWING * level * on_demand,
            least_change / forecaster.scale,
        ),
        axis=0,
    )
    floors = np.concatenate((fitted.long_above, held_out.long_above))
    ceilings = np.concatenate((fitted.long_below, held_out.long_below))
    unsteady = np.maximum(_deviation(floors), _deviation(ceilings))
    creep = np.maximum(slow_change, np.maximum(_EXCESS_DEVIATIONS * unsteady, MARGIN * wandered))
    seen = (~np.isnan(floors)).sum(axis=0) >= _VIEWS_FOR_FLOOR * forecaster.context
    around = [levels] * HOURS
    if len(levels) * forecaster.step >= _SECONDS_FOR_HOURS:
        around = _around_each_hour(levels, np.concatenate((fitted.hour, held_out.hour)))
    return NormalLimits(
        lowest_by_hour=np.where(may_fall, -np.inf, [-_largest(-part, np.inf) for part in around]),
        highest_by_hour=np.where(may_rise, np.inf, [_largest(part, np.inf) for part in around]),
        lowest=np.where(may_fall, -np.inf, -_largest(-levels, np.inf)),
        highest=np.where(may_rise, np.inf, _largest(levels, np.inf)),
        change=np.maximum(slow_change, REAL_CHANGE * level),
        slow_change=slow_change,
        excess=np.maximum(least, np.maximum(_EXCESS_DEVIATIONS * deviation, MARGIN * wandered)),
        highest_floor=np.where(may_rise, np.inf, _largest(floors, np.inf)),
        lowest_ceiling=np.where(may_fall, -np.inf, -_largest(-ceilings, np.inf)),
        creep=np.where(seen, creep, np.inf),
        error=np.where(forecasts, np.maximum(least, error), np.inf),
        sample=np.maximum(MARGIN * sample, _SMALLEST_SAMPLE_LIMIT),
    )


def widened(limits: NormalLimits, row: int, seen: Measures) -> NormalLimits:
    """`limits`, with one signal's ranges taking in what it was `seen` to do."""
    own = np.arange(len(limits.highest)) == row
    around = _around_each_hour(seen.level, seen.hour)

    def higher(limit: Floats, *parts: Singles) -> Floats:
        largest = np.array([_largest(part, -np.inf) for part in parts])
        return np.maximum(limit, np.where(own, largest, -np.inf).reshape(limit.shape))

    return replace(
        limits,
        highest=higher(limits.highest, seen.level),
        lowest=-higher(-limits.lowest, -seen.level),
        highest_by_hour=higher(limits.highest_by_hour, *around),
        lowest_by_hour=-higher(-limits.lowest_by_hour, *(-part for part in around)),
        highest_floor=higher(limits.highest_floor, seen.long_above),
        lowest_ceiling=-higher(-limits.lowest_ceiling, -seen.long_below),
    )


def _around_each_hour(levels: Singles, hours: Indices) -> list[Singles]:
    return [levels[(hours + _HOURS_AROUND - hour) % HOURS <= 2 * _HOURS_AROUND] for hour in range(HOURS)]


def untouched(normal: Flags, forecaster: Forecaster) -> Flags:
    """The steps whose last horizon holds no failure."""
    failures = np.convolve(~normal, np.ones(forecaster.horizon))[: len(normal)]
    clean: Flags = failures == 0
    return clean


def chain_limits(
    forecaster: Forecaster,
    scaled: Singles,
    measures: Measures,
    split: Split,
    on_demand: Flags,
    least_change: Floats,
) -> tuple[NormalLimits, Floats]:
    """The limits from all of history, and each fold's scores under the limits from before it (else NaN)."""
    steps = np.arange(len(scaled))
    clean = untouched(split.normal, forecaster)
    fitted = measures.at(clean & (steps < split.fitted_until))

    def limits_before(stop: int) -> NormalLimits:
        held_out = measures.at(clean & (steps >= split.fitted_until) & (steps < stop))
        levels = np.where(clean[:, None], measures.level, np.float32(np.nan))[np.argmax(split.normal) : stop]
        normal = scaled[split.normal & (steps < stop)]
        return calibrate(
            forecaster, normal, fitted, held_out, roaming(levels, forecaster), on_demand, least_change
        )

    tested = np.full(len(steps), np.nan)
    for fold in split.folds:
        tested[fold] = judge(measures.at(fold), limits_before(fold.start)).total
    return limits_before(len(steps)), tested


def validate(
    forecaster: Forecaster, grid: Floats, measures: Measures, totals: Floats, failed: Flags
) -> Validation:
    """False warnings, failures warned of and forecast errors, over the steps where `totals` is not NaN."""
    counted = untouched(~failed, forecaster) & ~np.isnan(totals) & ~np.isnan(measures.level).all(axis=1)
    normal_totals = np.where(counted, totals, 0)
    failures = [run for run in runs(failed) if not np.isnan(totals[run]).all()]
    # A warning that runs into a failure announced it.
    announcing = np.zeros(len(grid), dtype=np.bool_)
    false = 0
    for start, end in episodes(forecaster, grid, normal_totals):
        during = (grid >= start) & (grid <= end + forecaster.lead)
        if failed[during].any():
            announcing |= during
        else:
            false += 1
    return Validation(
        seconds=float(counted.sum() * forecaster.step),
        false_warnings=false,
        false_seconds=float(((normal_totals >= 1) & ~announcing).sum() * forecaster.step),
        failures=len(failures),
        warned_failures=sum(bool(((totals[run] >= 1) | announcing[run]).any()) for run in failures),
        forecast_error=float(_mean(measures.miss[counted]).mean()),
        naive_error=float(_mean(measures.naive_miss[counted]).mean()),
    )
