"""Algorithm 3's training: plain functions of arrays, which another process can run."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from detectors.arrays import Flags, Floats, Singles, window_starts
from detectors.progress import Progress, quietly
from detectors.prolego.calibration import chain_limits, validate
from detectors.prolego.forward_chaining import Split, forward_chain
from detectors.prolego.model import DAY, Forecaster, Predictor, Validation
from detectors.prolego.resampling import grid_through, hold_times, resample, thin, usual_step
from detectors.prolego.scaling import SLOW_CHANGE, fit_scaling, standardise
from detectors.prolego.scoring import INPUT_LIMIT, judge, measure, network_inputs

FEWEST_STEPS = 60
"""Below this not even a range can be learnt."""
STEPS_FOR_NETWORK = 240
"""Leaves the forecaster about a hundred windows to learn from."""
_HORIZON = 12
_HORIZONS_IN_WINDOW = 2
# With fewer steps a lasting change cannot be told from a burst.
_SHORTEST_HORIZON = 4
# The history is at least this many horizons long.
_HORIZONS_IN_HISTORY = 10
# The paper's lead time for its oil wells, and what it names as enough for a repair by software.
DEFAULT_LEAD = 900.0
# Stray old points must not stretch the grid without end. This is a year of five-minute steps.
_MOST_STEPS = 105_120
_FEWEST_WINDOWS = 50
# From one day alone the network would learn that day's accidents by the clock.
_DAYS_FOR_CLOCK = 2
# A forecast must be off by less than this share of a guess's error. Any more is within chance.
_BETTER_THAN_GUESSING = 0.9


@dataclass(frozen=True, eq=False)
class TrainingHistory:
    """Resampled history: all that training needs."""

    grid: Floats
    step: float
    spacing: float
    horizon: int
    values: Floats
    holds: Floats
    failed: Flags
    """Steps to keep out of training, and to test the predictor on."""
    worse: Floats
    on_demand: Flags
    """Signals that follow the time of day, where history is too short to have shown how."""
    least_change: Floats
    """In each signal's own unit: a smaller move raises no warning, however unusual it is."""

    @property
    def normal(self) -> Flags:
        normal: Flags = ~self.failed & ~np.isnan(self.values).all(axis=0)
        return normal


def within(times: Floats, intervals: Iterable[tuple[float, float]], step: float = 0.0) -> Flags:
    """Which of the steps that end at `times` touch one of the (start, end) `intervals`."""
    inside = np.zeros(len(times), dtype=np.bool_)
    for start, end in intervals:
        inside |= (times >= start) & ((times <= end) | (times - step < end))
    return inside


def count_steps(times: Floats, values: Floats) -> int:
    """How many steps of the usual length the rows with a reading fill. A gap fills none."""
    native, usable = usual_step(times), np.isfinite(values).any(axis=0)
    if not native:
        return int(usable.sum())
    return round(float(np.minimum(np.diff(times, prepend=-np.inf), native)[usable].sum()) / native)


def prepare(times: Floats, values: Floats, lead: float | None = None) -> TrainingHistory:
    """The paper's ProcessData. The lead time sets the step; both shrink to fit a short history."""
    native, available = usual_step(times), count_steps(times, values)
    wanted = max(DEFAULT_LEAD, _HORIZON * native) if lead is None else lead
    readings = max(1, min(int(np.ceil(wanted / native / _HORIZON)), available // STEPS_FOR_NETWORK))
    step = readings * native
    fitting = available // readings // _HORIZONS_IN_HISTORY
    horizon = max(_SHORTEST_HORIZON, min(round(lead / step) if lead else _HORIZON, fitting, _HORIZON))
    grid = grid_through(times[-1], step, max(times[0], times[-1] - _MOST_STEPS * step), times[-1])
    kept = thin(times, times[-1], native)
    times, values = times[kept], values[:, kept]
    holds = hold_times(times, values, step)
    resampled = resample(times, values, grid, step, holds)
    failed, on_demand = np.zeros(len(grid), np.bool_), np.zeros(len(values), np.bool_)
    worse, least_change = np.zeros((2, len(values)))
    return TrainingHistory(
        grid, step, native, horizon, resampled, holds, failed, worse, on_demand, least_change
    )


def can_forecast(history: TrainingHistory) -> bool:
    """Whether history is long enough, and has few enough gaps, to fit the forecaster."""
    split = forward_chain(history.normal)
    windows = window_starts(split.fitted, (_HORIZONS_IN_WINDOW + 1) * history.horizon)
    return bool(split.normal.sum() >= STEPS_FOR_NETWORK and len(windows) >= _FEWEST_WINDOWS)


def train(history: TrainingHistory, progress: Progress = quietly) -> tuple[Predictor, Floats]:
    """The predictor, and its score at each step that it was tested on (NaN at the others).

    It has a forecaster only if that validates better than the baseline, which is each signal's range.
    """
    return choose(train_both(history, progress))


def choose(trained: Sequence[tuple[Predictor, Floats]]) -> tuple[Predictor, Floats]:
    """Of what `train_both` returned, the one to use."""
    baseline, *forecasting = trained
    kept = [one for one in forecasting if earns_its_place(one[0].validation, baseline[0].validation)]
    return kept[0] if kept else baseline


def earns_its_place(forecasting: Validation, baseline: Validation) -> bool:
    """Whether the forecaster clearly beats guessing, and adds no false warning to the baseline's.

    The guesses are a signal's last value and its usual level; the latter is the baseline's forecast.
    """
    guessed = min(baseline.naive_error, baseline.forecast_error)
    return (
        forecasting.forecast_error < _BETTER_THAN_GUESSING * guessed
        and forecasting.false_warnings <= baseline.false_warnings
    )


def train_both(history: TrainingHistory, progress: Progress = quietly) -> list[tuple[Predictor, Floats]]:
    """As `train`, for the baseline and then, if history allows it, for the predictor with a forecaster."""
    split = forward_chain(history.normal)
    fitted = split.fitted
    centre, scale = fit_scaling(history.values[:, fitted], history.values[:, split.normal])
    # Scaled values are capped, so a signal that was always zero needs a scale on which its least change fits.
    scale = np.maximum(scale, SLOW_CHANGE * np.nan_to_num(history.least_change, posinf=0))
    scaled = standardise(history.values, centre, scale).T
    knows_clock = bool(fitted.sum() * history.step >= _DAYS_FOR_CLOCK * DAY)
    horizon = history.horizon
    forecaster = Forecaster(
        history.step,
        history.spacing,
        _HORIZONS_IN_WINDOW * horizon,
        horizon,
        history.holds,
        centre,
        scale,
        history.worse,
        knows_clock,
        b"",
    )
    shapes = [forecaster]
    if can_forecast(history):
        from detectors.prolego.forecaster import fit_forecaster

        inputs = network_inputs(forecaster, history.grid, scaled)
        targets = scaled.clip(-INPUT_LIMIT, INPUT_LIMIT)
        starts = window_starts(fitted, forecaster.span)
        network = fit_forecaster(inputs, targets, starts, forecaster.window, horizon, progress)
        shapes.append(replace(forecaster, network=network))
    return [_calibrated(shape, history, scaled, split) for shape in shapes]


def _calibrated(
    forecaster: Forecaster, history: TrainingHistory, scaled: Singles, split: Split
) -> tuple[Predictor, Floats]:
    measures = measure(forecaster, history.grid, history.values)
    limits, tested = chain_limits(
        forecaster, scaled, measures, split, history.on_demand, history.least_change
    )
    # No failure was learnt from, so the earlier ones test the predictor too.
    earlier = history.failed & np.isnan(tested)
    tested[earlier] = judge(measures.at(earlier), limits).total
    validation = validate(forecaster, history.grid, measures, tested, history.failed)
    first = float(history.grid[np.argmax(split.normal)])
    return Predictor(forecaster, limits, validation, first, float(history.grid[-1])), tested
