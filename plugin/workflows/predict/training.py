"""From an observation to a trained model, and whether it should replace the one in use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from connectors.errors import InputError
from connectors.frame import Frame, Signal
from connectors.meaning import Meaning
from connectors.times import format_duration, format_time
from detectors.arrays import Flags, Floats, Indices, median, runs
from detectors.exstream.strength import centre, standardised
from detectors.parallel import Mapper
from detectors.prolego import labels, training
from detectors.prolego.calibration import validate
from detectors.prolego.cycle import without_daily_cycle
from detectors.prolego.model import DAY, Validation
from detectors.prolego.resampling import usual_step
from detectors.prolego.scoring import judge, measure
from detectors.prolego.training import DEFAULT_LEAD, FEWEST_STEPS, STEPS_FOR_NETWORK, TrainingHistory, within
from plugin.catalog import meaning_of
from plugin.compute.subprocess import Runner
from plugin.config.predict import PredictSettings
from plugin.signals.observation import Observation
from plugin.store.models import StoredPredictor
from plugin.workflows.predict.relevance import can_fail_slowly, least_change
from plugin.workflows.predict.scoring import steps_for

Interval = tuple[float, float]

# CPU follows traffic from this correlation on.
_FOLLOWS = 0.5
# A signal that was silent for this last share of the history is gone.
_GONE_SHARE = 0.25
# Failures are the exception. Intervals that cover more of the history than this say nothing.
_MOST_COARSE_SHARE = 0.5
# A model that has lost more of its signals than this no longer describes the system.
_STALE_SHARE = 0.25
# Two trainings on nearly the same data differ by this much, in ratio and in deviations, without one being
# worse.
_ERROR_RATIO, _ERROR_SLACK = 1.25, 0.05


class TooLittleHistoryError(InputError):
    """Not even the baseline can be learnt yet."""


@dataclass(frozen=True, eq=False)
class Trained:
    model: StoredPredictor
    notes: tuple[str, ...]
    history: TrainingHistory
    tested: Floats
    """Its score at each step of history that it was tested on; NaN at the others."""


def train_model(
    observation: Observation,
    until: float,
    settings: PredictSettings,
    run: Runner,
    coarse: Sequence[Interval] = (),
    progress: Callable[[str], None] = lambda message: None,
    in_detail: Callable[[Frame], Frame] = lambda frame: frame,
    mapper: Mapper = map,
) -> Trained:
    """Reads nothing after `until`. Each `coarse` interval holds a failure, which is kept out of training.

    `in_detail` may fetch the chosen signals again at a finer step.
    """
    past = observation.frame.between(-np.inf, until)
    candidates = _candidates(past)
    _require_history(past, until)
    coarse, notes = _exceptional(coarse, past.times)
    rows = candidates
    if len(candidates) > settings.signals:
        progress(f"Choosing among {len(candidates):,} signals")
        rows = _choose(observation, candidates, ~within(past.times, coarse), settings.signals, mapper)
        notes.append(f"Watching {len(rows):,} of {len(candidates):,} signals; see predict.signals.")
    past = in_detail(replace(past.take(rows), notes=()))
    notes += past.notes
    _require_history(past, until)
    history = training.prepare(past.times, past.values, settings.lead)
    history = replace(
        history,
        worse=np.array([_worse(signal) for signal in past.signals], dtype=np.float64),
        least_change=np.array(
            [
                least_change(signal, observation.thresholds.get(signal.id), usual)
                for signal, usual in zip(past.signals, median(history.values).tolist(), strict=True)
            ]
        ),
    )
    if len(history.grid) * history.step < DAY:
        history = replace(history, on_demand=_on_demand(past.signals, history.values))
    if (history.on_demand & np.isfinite(history.least_change)).any():
        notes.append("History is under a day long, so CPU that follows traffic warns only once it triples.")
    if coarse:
        history = replace(history, failed=_fine_labels(history, coarse, run, progress))
    if history.normal.sum() < FEWEST_STEPS:
        raise TooLittleHistoryError(
            f"Without its failures and gaps the history has {history.normal.sum()} steps, and prediction "
            f"needs {FEWEST_STEPS}; give more history."
        )
    predictor, tested = run(
        training.train, history, progress=lambda share: progress(f"Training: {share:.0%}")
    )
    forecaster = predictor.forecaster
    if not forecaster.network and training.can_forecast(history):
        notes.append(
            "The forecaster did no better than each signal's range on held-out history, so warnings come "
            "from that baseline."
        )
    elif not forecaster.network:
        notes.append(
            f"The forecaster needs {STEPS_FOR_NETWORK} steps of history without long gaps, and this has "
            f"{history.normal.sum():,}: warnings come from a simple baseline, each signal's range."
        )
    if settings.lead and abs(forecaster.lead - settings.lead) > max(forecaster.step, settings.lead / 10):
        notes.append(
            f"The lead time is {format_duration(forecaster.lead)}, not {format_duration(settings.lead)}, "
            "to fit the length and the step of the history."
        )
    model = StoredPredictor(past.signals, predictor, settings.lead or DEFAULT_LEAD)
    return Trained(model, tuple(notes), history, tested)


def objection(challenger: Trained, champion: StoredPredictor, frame: Frame) -> str:
    """Why the new model validates worse than the one in use; empty if it does not.

    Both are judged on the same steps, which neither has learnt from.
    """
    history, old = challenger.history, champion.predictor
    unseen = ~np.isnan(challenger.tested) & (history.grid > old.trained_until)
    if not unseen.any():
        return ""
    grid, values = steps_for(champion, frame, history.grid[unseen][0], history.grid[-1])
    if not len(grid) or np.isnan(values[:, -old.forecaster.context :]).all(axis=1).mean() > _STALE_SHARE:
        return ""
    nearest = np.minimum(np.searchsorted(history.grid, grid), len(history.grid) - 1)
    measures = measure(old.forecaster, grid, values)
    totals = np.where(unseen[nearest], judge(measures, old.limits).total, np.nan)
    before = validate(old.forecaster, grid, measures, totals, history.failed[nearest])
    new = challenger.model.predictor.forecaster
    totals = np.where(unseen, challenger.tested, np.nan)
    after = validate(new, history.grid, measure(new, history.grid, history.values), totals, history.failed)
    alike = new.lead == old.forecaster.lead and challenger.model.signals == champion.signals
    return _worse_than(
        after, before, compare_forecasts=alike and bool(old.forecaster.network and new.network)
    )


def _worse_than(new: Validation, old: Validation, *, compare_forecasts: bool) -> str:
    # A model that warns all the time catches every failure too, which is no reason to keep it.
    if new.false_seconds < old.false_seconds:
        return ""
    if new.false_seconds > old.false_seconds:
        spans = map(format_duration, (new.false_seconds, old.false_seconds))
        return "it warns falsely for {}, against {}".format(*spans)
    if new.warned_failures < old.warned_failures:
        return f"it warns of {new.warned_failures} failures, against {old.warned_failures}"
    if compare_forecasts and new.forecast_error > _ERROR_RATIO * old.forecast_error + _ERROR_SLACK:
        return (
            f"its forecasts are off by {new.forecast_error:.2f} deviations, against {old.forecast_error:.2f}"
        )
    return ""


def _candidates(past: Frame) -> Indices:
    """Signals that are still there and can fail slowly."""
    if not len(past.times):
        return np.empty(0, dtype=np.intp)
    present = np.isfinite(past.values)
    seen = past.times[present.any(axis=0)]
    lately = past.times >= (seen[-1] - _GONE_SHARE * (seen[-1] - seen[0]) if len(seen) else np.inf)
    alive = present[:, lately].any(axis=1)
    slow = np.array([can_fail_slowly(meaning_of(signal)) for signal in past.signals], dtype=np.bool_)
    return np.flatnonzero(alive & slow if (alive & slow).any() else alive)


def _require_history(past: Frame, until: float) -> None:
    steps = training.count_steps(past.times, past.values)
    if steps < FEWEST_STEPS:
        step = usual_step(past.times)
        span = f" ({format_duration(FEWEST_STEPS * step)} at this step)" if step else ""
        raise TooLittleHistoryError(
            f"Prediction needs at least {FEWEST_STEPS} steps of history{span}, and there are {steps} up to "
            f"{format_time(until)}; train until a later time, or give more history."
        )


def _exceptional(coarse: Sequence[Interval], times: Floats) -> tuple[list[Interval], list[str]]:
    """The intervals that touch the history, the shortest first, for as long as they stay the exception."""
    inside = [(max(start, times[0]), min(end, times[-1])) for start, end in coarse]
    inside = sorted(((start, end) for start, end in inside if start <= end), key=lambda one: one[1] - one[0])
    spacing = np.diff(times, prepend=times[0])
    covered, kept = np.zeros(len(times), dtype=np.bool_), []
    for interval in inside:
        wider = covered | within(times, [interval])
        if spacing[wider].sum() <= _MOST_COARSE_SHARE * spacing.sum():
            covered = wider
            kept.append(interval)
    note = f"Failures cover over half of the history, so {len(inside) - len(kept)} of them count as normal."
    return kept, [note] if len(kept) < len(inside) else []


def _choose(
    observation: Observation, candidates: Indices, normal: Flags, limit: int, mapper: Mapper
) -> Indices:
    """The rows to watch. What can run out and what someone alerts on come first; Algorithm 2 picks the rest.

    Metrics of unknown meaning are mostly a program's bookkeeping, and get no place that a known one wants.
    """
    from detectors.prolego.selection import select_signals

    frame = observation.frame
    priority = np.full(len(frame.signals), -1.0)
    for row in candidates:
        signal = frame.signals[row]
        priority[row] = 2 * _can_run_out(meaning_of(signal)) + (signal.id in observation.thresholds)
    unknown = [
        row for row in candidates if not priority[row] and meaning_of(frame.signals[row]).kind == "unknown"
    ]
    if len(candidates) - len(unknown) >= limit:
        priority[unknown] = -1
    return select_signals(frame.values, normal, limit, priority, mapper)


def _worse(signal: Signal) -> int:
    """1 if only a rise is bad, -1 if only a fall is, else 0. Memory that is freed announces no failure."""
    meaning = meaning_of(signal)
    return 0 if meaning.kind == "outage" else meaning.worse


def _can_run_out(meaning: Meaning) -> bool:
    return meaning.kind == "saturation" and meaning.topic not in ("cpu", "disk_io", "scans")


def _on_demand(signals: Sequence[Signal], values: Floats) -> Flags:
    traffic = np.array([meaning_of(signal).kind == "traffic" for signal in signals], dtype=np.bool_)
    cpu = np.array([meaning_of(s).topic in ("cpu", "disk_io", "scans") for s in signals], dtype=np.bool_)
    with np.errstate(all="ignore"):
        shapes = standardised(values - centre(values)[:, None])
    follows: Flags = traffic | (cpu & (shapes @ shapes[traffic].T > _FOLLOWS).any(axis=1))
    return follows


def _fine_labels(
    history: TrainingHistory, coarse: Sequence[Interval], run: Runner, progress: Callable[[str], None]
) -> Flags:
    inside = within(history.grid, coarse, history.step)
    failures = run(
        labels.refine,
        without_daily_cycle(history.grid, history.values, ~inside),
        # A signal that is missing teaches the predictor nothing either way.
        np.isnan(history.values),
        inside,
        progress=lambda share: progress(f"Labelling {len(runs(inside))} past failures: {share:.0%}"),
    )
    failed = np.zeros(len(history.grid), dtype=np.bool_)
    for failure in failures:
        failed[failure.steps] = True
    return failed
