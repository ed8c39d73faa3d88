"""Early warnings in the service: a model is trained on a schedule, and every new step is looked at."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from pydantic import ValidationError

from connectors.errors import InputError, ServerError
from connectors.prometheus import Prometheus
from detectors.parallel import Mapper
from detectors.prolego.model import DAY
from detectors.prolego.training import FEWEST_STEPS
from plugin.compute.executor import Compute
from plugin.compute.priority import Precedence
from plugin.compute.subprocess import Child, Runner
from plugin.config import Settings
from plugin.incidents.repository import IncidentRepository
from plugin.publish.grafana.annotations import AnnotationPublisher
from plugin.publish.metrics import Metrics
from plugin.publish.prediction import Outlook, PredictionSeries, WarningSender, warning_region
from plugin.render.prediction.warnings import describe_drift, track_record
from plugin.service.jobs.alertmanager import Replicas
from plugin.service.jobs.limit_watch import LimitWatch
from plugin.service.jobs.recent_incidents import RecentIncidents
from plugin.service.jobs.training_data import TrainingData
from plugin.service.jobs.warning_state import WarningState
from plugin.service.leadership import InstanceRole
from plugin.service.scheduler import Tasks
from plugin.service.warm_up import WarmUp
from plugin.signals.prometheus.watcher import Watcher
from plugin.store.database import Store, StoreError
from plugin.store.folder import MODEL_FILE
from plugin.store.models import StoredPredictor, load_model, save_model
from plugin.workflows.predict.echoes import IncidentSpan
from plugin.workflows.predict.model_readiness import too_little_history, why_silent
from plugin.workflows.predict.scoring import reach_of, score_now, summarise
from plugin.workflows.predict.tracker import Finding
from plugin.workflows.predict.training import TooLittleHistoryError, objection, train_model

log = logging.getLogger(__name__)

_DOCUMENT = ("predictor", "state")
# Right after a start, history is still being filled and the first pages matter more.
_SETTLE_SECONDS = 120.0
# A history that has grown by this share is worth a new model, whatever the schedule.
_GROWTH = 0.5
_RETRY_SECONDS, _RETRY_FAILED_SECONDS = 60.0, 3600.0
# A score whose newest reading is older than this many steps, and than this many seconds, is withdrawn.
_STALE_STEPS, _STALE_SECONDS = 5, 300.0
# Each becomes series, an alert and an annotation. The less urgent ones wait until there is room.
_MOST_PUBLISHED = 50
_MOST_ENDED = 1_000


class _TooYoungError(TooLittleHistoryError):
    """A model of so short a history would be silent."""


class EarlyWarnings:
    """`train_when_due` and `score` may each run on a thread of its own."""

    def __init__(
        self,
        settings: Settings,
        watcher: Watcher,
        incidents: IncidentRepository,
        store: Store,
        data: TrainingData,
        run: Runner,
        annotations: AnnotationPublisher | None,
        clock: Callable[[], float] = time.time,
        mapper: Mapper = map,
    ) -> None:
        self._mapper = mapper
        self._settings, self._watcher, self._incidents, self._store = settings, watcher, incidents, store
        self._data, self._run, self._annotations, self._clock = data, run, annotations, clock
        self._file = settings.data / MODEL_FILE
        self._wanted = (settings.predict.lead, settings.predict.signals)
        self._lock = threading.Lock()
        self._state = WarningState()
        self._untrained = "it has not been trained yet"
        self.model: StoredPredictor | None = None
        self._loaded_file: tuple[int, int] | None = None
        self.reload()
        self._failure: Exception | None = None
        self._waiting_said = False
        # With a lead time of seconds, nobody wants to wait minutes.
        self._not_before = clock() + min(_SETTLE_SECONDS, (settings.predict.lead or math.inf) / 4)

    def reload(self) -> None:
        """Takes up the stored warning and model, at the start or from the leader. Raises StoreError."""
        self._restore()
        self._score: float | None = None
        self._score_at = self._score_due = self._due = 0.0
        self._saved = self._state
        shape = self.model.predictor.forecaster if self.model else None
        self._tracker = self._state.tracker(shape.span * shape.step if shape else 0.0)
        self._standing = self._tracker.standing()
        self._limits = LimitWatch(self._watcher, self._settings.predict.limit_within)
        self._recent = RecentIncidents(self._incidents)
        if self.model and self._state.trained_with == self._wanted:
            self._due = self._next_training(self.model)

    def outlook(self) -> Outlook:
        model = self.model
        return Outlook(
            summarise(model) if model else None,
            self._score,
            self._standing[:_MOST_PUBLISHED],
            silence=why_silent(model, self._settings.predict) if model else self._untrained,
            limit_count=self._limits.count,
            is_fresh=self._score is not None or self._limits.is_fresh(self._clock()),
        )

    def train_when_due(self) -> None:
        """Raises what the last training failed with, until one succeeds."""
        now = self._clock()
        if self._watcher.ready and now >= self._not_before and self._is_due(now):
            try:
                self._train()
                self._failure = None
            except TooLittleHistoryError as error:
                self._not_before = now + _RETRY_SECONDS
                young = isinstance(error, _TooYoungError)
                self._untrained = str(error) if young else f"it needs {FEWEST_STEPS} steps of normal history"
                if not self._waiting_said:
                    log.info("The model is not trained yet: %s. Known limits are watched.", self._untrained)
                self._waiting_said = True
            except Exception as error:
                self._failure = error
                self._not_before = now + min(_RETRY_FAILED_SECONDS, self._settings.predict.train_every)
        if self._failure:
            raise self._failure.with_traceback(None)

    def score(self) -> None:
        """Looks at the newest step, if there is one: for trends towards limits, and with the model."""
        if not self._watcher.ready:
            return
        now, model = self._clock(), self.model
        incidents = self._recent.at(now)
        if checked := self._limits.check_when_due(now, incidents, self._tracker.trending()):
            self._advance(*checked, incidents)
        if model is None or why_silent(model, self._settings.predict):
            self._score = None
        elif now >= self._score_due:
            self._score_with(model, now, incidents)
        self._save()

    def _score_with(self, model: StoredPredictor, now: float, incidents: Sequence[IncidentSpan]) -> None:
        # A warning's pace is compared with yesterday's.
        history = self._limits.with_limits(self._watcher.history(model.signals, reach_of(model) + DAY))
        frame = history.frame
        newest = float(frame.times[-1]) if len(frame.times) else 0.0
        if newest > self._score_at:
            self._score_at = newest
            self._score, findings = score_now(model, history)
            self._advance(newest, findings, incidents)
        if now - newest > max(_STALE_STEPS * frame.step, _STALE_SECONDS):
            self._score = None
        self._score_due = now + frame.step / 2

    def _restore(self) -> None:
        try:
            self._state = WarningState.model_validate_json(self._store.get(*_DOCUMENT) or "{}")
        except ValidationError:
            log.warning("The stored early warning cannot be read, and is dropped.")
        try:
            if self._file.exists() and (status := self._file.stat()):
                before, self._loaded_file = self._loaded_file, (status.st_ino, status.st_mtime_ns)
                if before != self._loaded_file:
                    self.model = load_model(self._file)
        except InputError as error:
            log.warning("A new predictor will be trained: %s", error)

    def _patience(self, model: StoredPredictor) -> float:
        history = model.predictor.trained_until - model.predictor.trained_from
        return min(self._settings.predict.train_every, _GROWTH * history)

    def _next_training(self, model: StoredPredictor) -> float:
        return model.predictor.trained_until + self._patience(model)

    def _is_due(self, now: float) -> bool:
        """Goes by the end of the history, which lags a minute behind the clock on some backends."""
        if now < self._due or self._postponed(now):
            return False
        return float(self._watcher.history((), 0.0).frame.times.max(initial=0.0)) >= self._due

    def _postponed(self, now: float) -> bool:
        """Whether training waits for a warning or an incident to end. It does so for one period at most."""
        troubled = self._standing or self._incidents.open()
        return bool(self.model and troubled and now < self._due + self._patience(self.model))

    def _train(self) -> None:
        history, settings = self._watcher.history(), self._settings.predict
        times = history.frame.times[~history.frame.unknown.all(axis=0)]
        first, last = (float(times[0]), float(times[-1])) if len(times) else (0.0, 0.0)
        if reason := too_little_history(last - first, settings.lead):
            raise _TooYoungError(reason)
        history = replace(history, frame=history.frame.between(first, last))
        state = self._state
        warnings = [*state.ended, *((one.start, one.end) for one in self._standing)]
        coarse = self._data.coarse_labels(first, last, warnings)
        trained = train_model(
            history,
            last,
            settings,
            self._run,
            coarse,
            in_detail=lambda frame: self._data.in_detail(frame, settings.lead),
            mapper=self._mapper,
        )
        self._due = last + self._patience(trained.model)
        in_use = self.model and state.trained_with == self._wanted and not why_silent(self.model, settings)
        comparable = self.model if in_use else None
        if comparable and (reason := objection(trained, comparable, history.frame)):
            log.info("The predictor in use is kept, because the new one is worse: %s.", reason)
            return
        self.model, summary = trained.model, summarise(trained.model)
        with self._lock:
            ended = [interval for interval in self._state.ended if interval[1] >= first]
            self._state = self._state.model_copy(update={"trained_with": self._wanted, "ended": ended})
        log.info(
            "Trained a %s of %d signals: %s.%s",
            summary.method,
            summary.signal_count,
            track_record(summary),
            "".join(f" {note}" for note in trained.notes),
        )
        if reason := why_silent(trained.model, settings):
            log.warning("The model stays silent, because %s.", reason)
        # `score` tries again, and reports it.
        with suppress(StoreError):
            self._save()
        save_model(trained.model, self._file)

    def _advance(self, at: float, findings: Sequence[Finding], incidents: Sequence[IncidentSpan]) -> None:
        tracker = self._tracker
        named = {drift.id for warning in self._standing for drift in warning.drifts}
        ended = tracker.advance(at, findings, incidents, self._limits.alerting)
        self._standing = tracker.standing()
        with self._lock:
            self._state = WarningState(
                trained_with=self._state.trained_with,
                warnings=self._standing,
                lapses=tracker.lapses,
                began=tracker.began,
                ended=[*self._state.ended, *((one.start, one.end) for one in ended)][-_MOST_ENDED:],
            )
        for warning in ended:
            log.info("The early warning for %s is over.", warning.component or warning.drifts[0].label)
        summary = summarise(self.model) if self.model else None
        for warning in self._standing[:_MOST_PUBLISHED]:
            for drift in warning.drifts:
                if drift.id not in named:
                    log.warning("Early warning. %s", describe_drift(drift))
            if self._annotations:
                key = f"warning/{warning.start:.0f}/{warning.component}"
                self._annotations.put(key, [warning_region(warning, summary)])

    def _save(self) -> None:
        with self._lock:
            if self._state != self._saved:
                self._store.put(*_DOCUMENT, self._state.model_dump_json())
                self._saved = self._state


def schedule_early_warnings(
    settings: Settings,
    *,
    tasks: Tasks,
    metrics: Metrics,
    prometheus: Prometheus,
    watcher: Watcher,
    incidents: IncidentRepository,
    store: Store,
    compute: Compute,
    precedence: Precedence,
    warm_up: WarmUp,
    annotations: AnnotationPublisher | None,
    replicas: Replicas,
    role: InstanceRole,
) -> tuple[Callable[[], Outlook | None], Callable[[], None]]:
    """Returns what gives the current outlook, and what cuts a training short."""
    stopping, child = threading.Event(), Child(settings.predict.memory_megabytes)
    data = TrainingData(prometheus, incidents, settings.budget, stopping.wait)
    warnings = EarlyWarnings(
        settings,
        watcher,
        incidents,
        store,
        data,
        compute.runner(child),
        annotations,
        prometheus.now,
        mapper=compute.map,
    )
    metrics.registry.register(PredictionSeries(lambda: warnings.outlook() if role.acts() else None))
    role.on_change.append(lambda _leading: warnings.reload())
    role.on_standby.append(warnings.reload)

    def train() -> None:
        try:
            if warm_up.done:
                precedence.give_way()
                warnings.train_when_due()
        except ServerError:
            if not stopping.is_set():
                raise

    def stop() -> None:
        stopping.set()
        child.stop()

    tasks.every("training", 1, train)
    tasks.every("prediction", 1, warnings.score)
    if settings.predict.send_alerts and not settings.dry_run:
        sender = WarningSender(
            warnings.outlook, lambda: replicas.clients, lambda: watcher.external_labels, prometheus.now
        )
        tasks.every("warning_alerts", 1, sender.send)
    return warnings.outlook, stop
