"""The warnings that a past range would have had, each from what was known by then."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from connectors.errors import InputError
from connectors.frame import Frame
from connectors.times import format_time
from detectors.arrays import Floats
from detectors.prolego.episodes import RELEASE
from detectors.prolego.replay import ScoringReplay
from plugin.config.predict import PredictSettings
from plugin.signals.observation import Observation
from plugin.store.models import StoredPredictor
from plugin.workflows.predict.echoes import IncidentSpan
from plugin.workflows.predict.known_limits import (
    LimitCheck,
    check_interval,
    check_limits,
    limited_signals,
    near_their_limits,
)
from plugin.workflows.predict.model_readiness import why_silent
from plugin.workflows.predict.report import Drift, EarlyWarning, Prediction
from plugin.workflows.predict.scoring import findings_at, reach_of, steps_for, summarise
from plugin.workflows.predict.tracker import MOST_SIGNALS, Finding, Tracker

_NAMED_IN_NOTE = 3
_DEFAULTS = PredictSettings()


def replay(
    model: StoredPredictor | None,
    observation: Observation,
    after: float,
    settings: PredictSettings = _DEFAULTS,
    incidents: Sequence[IncidentSpan] = (),
    notes: Sequence[str] = (),
    progress: Callable[[str], None] = lambda message: None,
) -> Prediction:
    """The warnings after that time. Without a model, or with a silent one, only trends towards limits."""
    frame = observation.frame
    if model and not any(signal.id in frame.row_of for signal in model.signals):
        raise InputError(
            f"The source has none of the model's signals, such as {model.signals[0].id}; train a model on it."
        )
    times = frame.times[frame.times > after]
    silence = why_silent(model, settings) if model else "there is too little history to train it"
    notes, scored = [*frame.notes, *notes], {}
    if model and not silence:
        scorer = ScoringReplay(model.predictor.forecaster, model.predictor.limits, after)
        scored = dict(_scored(model, scorer, observation, times, progress))
        notes += _settled(model, scorer.settled)
        notes += _blind_spots(model, frame.between(after, np.inf))
    if not len(times):
        notes.append(
            f"No step follows {format_time(after)}, so nothing was replayed; give an earlier --train-until."
        )

    limited = limited_signals(observation)
    near = near_their_limits(limited, frame)
    readings = frame.take(sorted({frame.row_of[one.signal.id] for one in near}))
    due = np.diff(times // check_interval(frame.step), prepend=-np.inf) > 0
    checks = set(times[due].tolist()) if near else set()
    log, check = _Log(), LimitCheck()
    for now in sorted({*scored, *checks, *times[-1:].tolist()}):
        check = replace(check, findings=())
        if now in checks:
            progress(f"Following trends: {format_time(now)}")
            past, trending = readings.between(-np.inf, now), log.tracker.trending()
            check = check_limits(near, past, settings.limit_within, incidents, trending)
        log.advance(now, [*check.findings, *scored.get(now, ())], incidents, check.alerting)
    return Prediction(
        start=after,
        end=float(times[-1]) if len(times) else after,
        warnings=log.all(),
        still_on=log.tracker.standing(),
        model=summarise(model) if model else None,
        silence=silence,
        limit_count=len({one.signal.id for one in limited}),
        notes=notes,
    )


class _Log:
    """A tracker, and every warning that it has had with each signal's first description."""

    def __init__(self) -> None:
        self.tracker = Tracker()
        self._ended: list[EarlyWarning] = []
        self._first: dict[tuple[str, float], dict[str, Drift]] = {}

    def advance(
        self, now: float, findings: list[Finding], incidents: Sequence[IncidentSpan], alerting: frozenset[str]
    ) -> None:
        self._ended += self.tracker.advance(now, findings, incidents, alerting)
        for warning in self.tracker.warnings.values():
            first = self._first.setdefault((warning.component, warning.start), {})
            for drift in warning.drifts:
                first.setdefault(drift.id, drift)

    def all(self) -> list[EarlyWarning]:
        """The earliest first."""
        warnings = []
        for one in (*self._ended, *self.tracker.warnings.values()):
            drifts = list(self._first[one.component, one.start].values())[:MOST_SIGNALS]
            warnings.append(EarlyWarning(start=one.start, end=one.end, score=one.score, drifts=drifts))
        return sorted(warnings, key=lambda one: (one.start, one.urgency, one.component))


def _scored(
    model: StoredPredictor,
    scorer: ScoringReplay,
    observation: Observation,
    times: Floats,
    progress: Callable[[str], None],
) -> Iterator[tuple[float, list[Finding]]]:
    """The steps at which the model finds something."""
    # Stretches are scored apart from each other, so that a gap of years costs nothing.
    for part in np.split(times, np.flatnonzero(np.diff(times) > reach_of(model)) + 1) if len(times) else ():
        grid, values = steps_for(model, observation.frame, float(part[0]), float(part[-1]))
        scores = scorer.score(grid, values, lambda share: progress(f"Scoring: {share:.0%}"))
        for step in np.flatnonzero(scores.total >= RELEASE).tolist():
            past, total = (grid[: step + 1], values[:, : step + 1]), float(scores.total[step])
            yield float(grid[step]), findings_at(model, observation, *past, total, scores.signals[step])


def _blind_spots(model: StoredPredictor, replayed: Frame) -> list[str]:
    if not len(replayed.times):
        return []
    forecaster = model.predictor.forecaster
    lately = replayed.between(replayed.times[-1] - forecaster.lead - forecaster.holds.max(), np.inf)
    gone = [
        signal.id
        for signal in model.signals
        if signal.id not in lately.row_of or np.isnan(lately.values[replayed.row_of[signal.id]]).all()
    ]
    return [f"Missing by the end, and so not scored: {_listed(gone)}."] if gone else []


def _settled(model: StoredPredictor, since: Mapping[int, float]) -> list[str]:
    named = [f"{model.signals[row].id} from {format_time(time)}" for row, time in since.items()]
    return [f"Changed without getting worse, and so taken as normal: {_listed(named)}."] if named else []


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED_IN_NOTE} more" if len(names) > _NAMED_IN_NOTE else ""
    return ", ".join(names[:_NAMED_IN_NOTE]) + more
