"""What a model finds at one step, and how each signal behind it is described."""

from functools import partial

import numpy as np

from connectors.frame import Frame
from detectors.arrays import Floats, Singles, median
from detectors.prolego.departure import departure
from detectors.prolego.episodes import RELEASE
from detectors.prolego.model import DAY
from detectors.prolego.resampling import grid_through, resample, thin
from detectors.prolego.scoring import LARGEST_SCORE, score_latest
from plugin.catalog import meaning_of
from plugin.signals.observation import Observation
from plugin.store.models import StoredPredictor
from plugin.workflows.predict.relevance import can_fail_slowly, limit_of
from plugin.workflows.predict.report import Drift, ModelSummary
from plugin.workflows.predict.tracker import Finding

# A score looks back over one lead time, and what a fault has piled up takes about as long again to drain.
_LEADS_AFTER_INCIDENT = 2


def summarise(model: StoredPredictor) -> ModelSummary:
    predictor = model.predictor
    forecaster, validation = predictor.forecaster, predictor.validation
    return ModelSummary(
        method="forecaster" if forecaster.network else "baseline",
        signal_count=len(model.signals),
        step=forecaster.step,
        lead=forecaster.lead,
        trained_from=predictor.trained_from,
        trained_until=predictor.trained_until,
        tested_seconds=validation.seconds,
        false_warnings=validation.false_warnings,
        false_warnings_per_day=validation.false_warnings_per_day,
        failures=validation.failures,
        warned_failures=validation.warned_failures,
        forecast_error=validation.forecast_error,
        naive_error=validation.naive_error,
    )


def reach_of(model: StoredPredictor) -> float:
    """Seconds of readings that one score depends on."""
    forecaster = model.predictor.forecaster
    return (forecaster.context + 1) * forecaster.step + float(forecaster.holds.max())


def steps_for(
    model: StoredPredictor, frame: Frame, first: float, last: float, anchor: float | None = None
) -> tuple[Floats, Floats]:
    """The model's signals on its grid from `first` to `last`, with a context before. Missing ones are NaN."""
    forecaster = model.predictor.forecaster
    anchor = model.predictor.trained_until if anchor is None else anchor
    grid = grid_through(anchor, forecaster.step, first - forecaster.context * forecaster.step, last)
    part = frame.between(first - reach_of(model), last)
    readings = np.full((len(model.signals), len(part.times)), np.nan)
    for row, signal in enumerate(model.signals):
        if signal.id in frame.row_of:
            readings[row] = part.values[frame.row_of[signal.id]]
    kept = thin(part.times, anchor, forecaster.spacing)
    return grid, resample(part.times[kept], readings[:, kept], grid, forecaster.step, forecaster.holds)


def score_now(model: StoredPredictor, observation: Observation) -> tuple[float | None, list[Finding]]:
    """The newest step's score (None without readings), and what the model finds there."""
    if not len(observation.frame.times):
        return None, []
    now = float(observation.frame.times[-1])
    grid, values = steps_for(model, observation.frame, now, now, anchor=now)
    if np.isnan(values[:, -1]).all():
        return None, []
    scores = score_latest(model.predictor, grid, values)
    total = float(scores.total[0])
    return total, findings_at(model, observation, grid, values, total, scores.signals[0])


def findings_at(
    model: StoredPredictor,
    observation: Observation,
    grid: Floats,
    values: Floats,
    total: float,
    parts: Singles,
) -> list[Finding]:
    """The signals that are away from normal at the last step of `grid`, the furthest first.

    `total` is that step's score, and `parts` has each signal's part in it.
    """
    forecaster, frame, findings = model.predictor.forecaster, observation.frame, []
    order = np.argsort(-parts, kind="stable")
    # Several signals can reach the threshold together, and the furthest then stands for them.
    scores = np.minimum(parts.astype(np.float64), min(total, LARGEST_SCORE))
    scores[order[0]] = total
    for row in order[scores[order] >= RELEASE].tolist():
        if (place := frame.row_of.get(model.signals[row].id)) is None:
            continue
        # The source's own signal, because its component and its meaning follow today's settings.
        signal, score = frame.signals[place], float(scores[row])
        if can_fail_slowly(meaning_of(signal)):
            finding = Finding(
                signal.id,
                signal.component,
                score,
                is_trend=False,
                began=(float(grid[-1]) - forecaster.lead, float(grid[-1])),
                lingers=_LEADS_AFTER_INCIDENT * forecaster.lead,
                patience=forecaster.span * forecaster.step,
                describe=partial(_drift, model, observation, row, score, grid, values),
            )
            findings.append(finding)
    return findings


def _drift(
    model: StoredPredictor, observation: Observation, row: int, score: float, grid: Floats, values: Floats
) -> Drift:
    forecaster, frame, at = model.predictor.forecaster, observation.frame, float(grid[-1])
    signal = frame.signals[frame.row_of[model.signals[row].id]]
    meaning = meaning_of(signal)
    known = (grid > at - forecaster.span * forecaster.step) & ~np.isnan(values[row])
    times, readings = grid[known], values[row, known]
    aspect, usual, value = departure(model.predictor, grid, values, row)
    threshold = limit_of(meaning, observation.thresholds.get(signal.id), 1 if value > usual else -1)
    # On a cycle or a sawtooth, the pace of the moment says nothing of the leak's.
    pace = _steady_pace(times, readings) if aspect == "level" else 0.0
    pace = _beyond_daily_cycle(pace, frame.times, frame.values[frame.row_of[signal.id]], times)
    heading = threshold is not None and (threshold - value) * pace > 0
    return Drift(
        id=signal.id,
        component=signal.component,
        label=meaning.name,
        unit=meaning.unit,
        query=signal.query,
        since=at,
        usual=usual,
        value=value,
        aspect=aspect,
        threshold=threshold if heading else None,
        reaches_threshold_at=at + (threshold - value) / pace if heading and threshold is not None else None,
        score=score,
    )


def _steady_pace(times: Floats, readings: Floats) -> float:
    """Change per second, if the last three parts all moved one way at a similar pace; else 0."""
    size = len(readings) // 6
    if not size:
        return 0.0
    when, level = (np.median(array[-3 * size :].reshape(3, size), axis=1) for array in (times, readings))
    earlier, later = np.diff(level) / np.diff(when)
    return float(earlier + later) / 2 if abs(earlier - later) < abs(earlier + later) / 2 else 0.0


def _beyond_daily_cycle(pace: float, times: Floats, readings: Floats, recent: Floats) -> float:
    """`pace`, or the whole day's if the signal also rose at this time yesterday and may fall tonight."""
    if not pace:
        return 0.0
    part = (recent[-1] - recent[0]) / 6

    def level(until: float) -> float:
        return float(median(readings[(times > until - part) & (times <= until)]))

    today, yesterday = level(recent[-1]), level(recent[-1] - DAY)
    pace_yesterday = (yesterday - level(recent[-1] - DAY - 2 * part)) / (2 * part)
    return (today - yesterday) / DAY if pace_yesterday / pace > 1 / 2 else pace
