"""Early warnings from a model: for a range that is replayed, or for the newest step."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from connectors.errors import InputError
from connectors.frame import Frame
from connectors.times import format_time
from detectors.arrays import Floats, median
from detectors.prolego.departure import Aspect, departure
from detectors.prolego.episodes import MOST_SIGNALS, RELEASE, Episode, advance, episodes, is_over
from detectors.prolego.model import DAY
from detectors.prolego.replay import ScoringReplay
from detectors.prolego.resampling import grid_through, resample, thin
from detectors.prolego.scoring import score_latest, signals_behind
from plugin.catalog import meaning_of
from plugin.signals.observation import Observation
from plugin.store.models import StoredPredictor
from plugin.workflows.analyze.report import Record

_NAMED_IN_NOTE = 3


class Drift(Record):
    """A signal behind a warning, when it reached its limit."""

    id: str
    component: str
    label: str
    unit: str
    query: str
    since: float
    usual: float
    value: float
    aspect: Aspect = "level"
    """What `usual` and `value` are: its level, its limit for the hour of day, or its lows or highs."""
    threshold: float | None = None
    """The limit of a rule or a setting that it was heading for."""
    reaches_threshold_at: float | None = None
    """If it kept its pace."""


class EarlyWarning(Record):
    start: float
    end: float
    score: float
    """The highest; 1 is the threshold."""
    drifts: list[Drift]


class ModelSummary(Record):
    method: Literal["forecaster", "baseline"]
    signal_count: int
    step: float
    lead: float
    trained_from: float
    trained_until: float
    tested_seconds: float
    false_warnings: int
    false_warnings_per_day: float
    failures: int
    warned_failures: int
    forecast_error: float
    naive_error: float


class Prediction(Record):
    schema_version: Literal[1] = Field(default=1, alias="schema")
    start: float
    end: float
    warnings: list[EarlyWarning]
    model: ModelSummary
    notes: list[str]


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


def replay(
    model: StoredPredictor,
    observation: Observation,
    after: float,
    notes: tuple[str, ...] = (),
    progress: Callable[[str], None] = lambda message: None,
) -> Prediction:
    """The warnings that the model would have given after that time, each from what was known by then."""
    frame = observation.frame
    if not any(signal.id in frame.row_of for signal in model.signals):
        raise InputError(
            f"The source has none of the model's signals, such as {model.signals[0].id}; train a model on it."
        )
    times = frame.times[frame.times > after]
    warnings, scorer = [], ScoringReplay(model.predictor.forecaster, model.predictor.limits, after)
    for first, last in _stretches(times, reach_of(model)):
        grid, values = steps_for(model, frame, first, last)
        scores = scorer.score(grid, values, lambda share: progress(f"Scoring: {share:.0%}"))
        for episode in episodes(model.predictor.forecaster, grid, scores):
            drifts = [_drift(model, observation, row, at, grid, values) for row, at in episode.joined.items()]
            warnings.append(
                EarlyWarning(start=episode.start, end=episode.end, score=episode.score, drifts=drifts)
            )
    return Prediction(
        start=after,
        end=float(times[-1]) if len(times) else after,
        warnings=warnings,
        model=summarise(model),
        notes=[
            *frame.notes,
            *notes,
            *_settled(model, scorer.settled),
            *_blind_spots(model, frame.between(after, np.inf), after),
        ],
    )


def score_now(
    model: StoredPredictor, observation: Observation, current: EarlyWarning | None
) -> tuple[float | None, EarlyWarning | None]:
    """The newest score (None without readings), and the warning that is on after it.

    `current` may stem from an earlier model, or from before a restart.
    """
    if not len(observation.frame.times):
        return None, current
    now = float(observation.frame.times[-1])
    grid, values = steps_for(model, observation.frame, now, now, anchor=now)
    episode = Episode(current.start, current.end, current.score, {}) if current else None
    if episode and is_over(episode, now, model.predictor.forecaster):
        current = episode = None
    if np.isnan(values[:, -1]).all():
        return None, current
    scores = score_latest(model.predictor, grid, values)
    total = float(scores.total[0])
    if not (episode := advance(episode, now, total, scores.signals[0])):
        return total, None
    drifts = {drift.id: drift for drift in current.drifts} if current else {}
    for row in signals_behind(scores.signals[0]).tolist() if total >= 1 else []:
        if model.signals[row].id not in drifts:
            drifts[model.signals[row].id] = _drift(model, observation, row, now, grid, values)
    raised = {model.signals[row].id for row in np.flatnonzero(scores.signals[0] >= RELEASE)}
    named = _within_limit([*drifts.values()], raised)
    return total, EarlyWarning(start=episode.start, end=episode.end, score=episode.score, drifts=named)


def _within_limit(drifts: list[Drift], raised: set[str]) -> list[Drift]:
    """Calm signals make room first, then the component with the most, so that new trouble is named."""
    while len(drifts) > MOST_SIGNALS:
        count = Counter(drift.component for drift in drifts)
        drifts.remove(
            max(reversed(drifts), key=lambda drift: (drift.id not in raised, count[drift.component]))
        )
    return drifts


def _stretches(times: Floats, longest_gap: float) -> Iterator[tuple[float, float]]:
    """Apart from each other, so that a gap of years costs nothing."""
    for part in np.split(times, np.flatnonzero(np.diff(times) > longest_gap) + 1):
        if len(part):
            yield float(part[0]), float(part[-1])


def _drift(
    model: StoredPredictor, observation: Observation, row: int, at: float, grid: Floats, values: Floats
) -> Drift:
    forecaster, frame = model.predictor.forecaster, observation.frame
    # The source's own signal, because its component follows today's settings.
    signal = frame.signals[frame.row_of[model.signals[row].id]]
    known = (grid <= at) & (grid > at - forecaster.span * forecaster.step) & ~np.isnan(values[row])
    times, readings = grid[known], values[row, known]
    aspect, usual, value = departure(model.predictor, grid[grid <= at], values[:, grid <= at], row)
    limits = observation.thresholds.get(signal.id)
    threshold = (limits.above if value > usual else limits.below) if limits else None
    # On a cycle or a sawtooth, the pace of the moment says nothing of the leak's.
    pace = _steady_pace(times, readings) if aspect == "level" else 0.0
    pace = _beyond_daily_cycle(pace, frame.times, frame.values[frame.row_of[signal.id]], times)
    heading = threshold is not None and (threshold - value) * pace > 0
    meaning = meaning_of(signal)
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
    """What also rose at this time yesterday may fall again tonight, so its pace is that of the whole day."""
    if not pace:
        return 0.0
    part = (recent[-1] - recent[0]) / 6

    def level(until: float) -> float:
        return float(median(readings[(times > until - part) & (times <= until)]))

    today, yesterday = level(recent[-1]), level(recent[-1] - DAY)
    pace_yesterday = (yesterday - level(recent[-1] - DAY - 2 * part)) / (2 * part)
    return (today - yesterday) / DAY if pace_yesterday / pace > 1 / 2 else pace


def _blind_spots(model: StoredPredictor, replayed: Frame, after: float) -> Iterator[str]:
    forecaster = model.predictor.forecaster
    if not len(replayed.times) or replayed.times[-1] < after + forecaster.step:
        yield f"No step follows {format_time(after)}, so nothing was replayed; give an earlier --train-until."
        return
    lately = replayed.between(replayed.times[-1] - forecaster.lead - forecaster.holds.max(), np.inf)
    gone = [
        signal.id
        for signal in model.signals
        if signal.id not in lately.row_of or np.isnan(lately.values[replayed.row_of[signal.id]]).all()
    ]
    if gone:
        yield f"Missing by the end, and so not scored: {_listed(gone)}."


def _settled(model: StoredPredictor, since: Mapping[int, float]) -> Iterator[str]:
    if named := [f"{model.signals[row].id} from {format_time(time)}" for row, time in since.items()]:
        yield f"Changed without getting worse, and so taken as normal: {_listed(named)}."


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED_IN_NOTE} more" if len(names) > _NAMED_IN_NOTE else ""
    return ", ".join(names[:_NAMED_IN_NOTE]) + more
