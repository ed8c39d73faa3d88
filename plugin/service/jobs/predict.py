"""The predictor in the service: trained on a schedule, scored every interval, and kept across restarts."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Literal

from pydantic import Field, ValidationError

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
from plugin.service.jobs.training_data import TrainingData
from plugin.service.leadership import InstanceRole
from plugin.service.scheduler import Tasks
from plugin.service.warm_up import WarmUp
from plugin.signals.observation import Observation
from plugin.signals.prometheus.watcher import Watcher
from plugin.store.database import Store, StoreError
from plugin.store.folder import MODEL_FILE
from plugin.store.models import StoredPredictor, load_model, save_model
from plugin.workflows.analyze.report import Record
from plugin.workflows.predict.scoring import EarlyWarning, reach_of, score_now, summarise
from plugin.workflows.predict.training import Interval, TooLittleHistoryError, objection, train_model

log = logging.getLogger(__name__)

_DOCUMENT = ("predictor", "state")
# Right after a start, history is still being filled and the first pages matter more.
_SETTLE_SECONDS = 120.0
# A history that has grown by this share is worth a new model, whatever the schedule.
_GROWTH = 0.5
_RETRY_SECONDS, _RETRY_FAILED_SECONDS = 60.0, 3600.0
# A score whose newest reading is older than this many steps, and than this many seconds, is withdrawn.
_STALE_STEPS, _STALE_SECONDS = 5, 300.0


class _State(Record):
    schema_version: Literal[1] = Field(default=1, alias="schema")
    trained_with: tuple[float | None, int] | None = None
    """The lead time and the number of signals that were asked for."""
    warning: EarlyWarning | None = None
    ended: list[Interval] = []
    """Earlier warnings, which may turn out to have been the lead-in of a failure."""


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
        self._state = _State()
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
        if self.model and self._state.trained_with == self._wanted:
            self._due = self._next_training(self.model)

    def outlook(self) -> Outlook | None:
        model = self.model
        return Outlook(summarise(model), self._score, self._state.warning) if model else None

    def train_when_due(self) -> None:
        """Raises what the last training failed with, until one succeeds."""
        now = self._clock()
        if self._watcher.ready and now >= max(self._due, self._not_before) and not self._postponed(now):
            try:
                self._train()
                self._failure = None
            except TooLittleHistoryError:
                self._not_before = now + _RETRY_SECONDS
                if not self._waiting_said:
                    log.info("Early warnings start once there are %d steps of history.", FEWEST_STEPS)
                self._waiting_said = True
            except Exception as error:
                self._failure = error
                self._not_before = now + min(_RETRY_FAILED_SECONDS, self._settings.predict.train_every)
        if self._failure:
            raise self._failure.with_traceback(None)

    def score(self) -> None:
        now, model = self._clock(), self.model
        if model is None or not self._watcher.ready or now < self._score_due:
            return
        # A warning's pace is compared with yesterday's.
        history = self._watcher.history(model.signals, reach_of(model) + DAY)
        frame = history.frame
        newest = float(frame.times[-1]) if len(frame.times) else 0.0
        if newest > self._score_at:
            self._score_at = newest
            self._advance(model, history)
        if now - newest > max(_STALE_STEPS * frame.step, _STALE_SECONDS):
            self._score = None
        self._score_due = now + frame.step / 2
        self._save()

    def _restore(self) -> None:
        try:
            self._state = _State.model_validate_json(self._store.get(*_DOCUMENT) or "{}")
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

    def _postponed(self, now: float) -> bool:
        """Trouble under way is not learnt as normal, until it has lasted so long that it is."""
        troubled = self._state.warning or self._incidents.open()
        return bool(self.model and troubled and now < self._due + self._patience(self.model))

    def _train(self) -> None:
        history, settings = self._watcher.history(), self._settings.predict
        times = history.frame.times[~history.frame.unknown.all(axis=0)]
        if len(times) < 2:
            raise TooLittleHistoryError
        first, last = float(times[0]), float(times[-1])
        history = replace(history, frame=history.frame.between(first, last))
        state = self._state
        warnings = [*state.ended, *([(state.warning.start, state.warning.end)] if state.warning else [])]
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
        self._due = self._clock() + self._patience(trained.model)
        comparable = self.model if state.trained_with == self._wanted else None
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
        # `score` tries again, and reports it.
        with suppress(StoreError):
            self._save()
        save_model(trained.model, self._file)

    def _advance(self, model: StoredPredictor, recent: Observation) -> None:
        before = self._state.warning
        self._score, warning = score_now(model, recent, before)
        ended = []
        if before and (warning is None or warning.start != before.start):
            log.info("The early warning is over.")
            ended, before = [(before.start, before.end)], None
        with self._lock:
            self._state = self._state.model_copy(
                update={"warning": warning, "ended": self._state.ended + ended}
            )
        if warning is None:
            return
        for drift in warning.drifts:
            if before is None or drift not in before.drifts:
                log.warning("Early warning. %s", describe_drift(drift))
        if self._annotations:
            self._annotations.put(f"warning/{warning.start:.0f}", [warning_region(warning, summarise(model))])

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
        settings, watcher, incidents, store, data, compute.runner(child), annotations, mapper=compute.map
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
        sender = WarningSender(warnings.outlook, lambda: replicas.clients, lambda: watcher.external_labels)
        tasks.every("warning_alerts", 1, sender.send)
    return warnings.outlook, stop
