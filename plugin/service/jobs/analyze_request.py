"""Analyses an interval that someone asks for, under the service's one budget."""

import threading

from connectors.alert import Alert
from connectors.errors import InputError, UnavailableError
from connectors.prometheus import Prometheus
from plugin.config import Settings
from plugin.incidents.model import Incident, incident_id
from plugin.incidents.posted_changes import PostedChanges
from plugin.incidents.repository import IncidentRepository
from plugin.incidents.similar import seen_before, similar_precedents
from plugin.signals.observation import Observation
from plugin.signals.prometheus.source import observe_prometheus
from plugin.signals.prometheus.watcher import Watcher
from plugin.workflows.analyze.analysis import analyze

LONGEST_INTERVAL = 7 * 86_400.0


class RequestedAnalyses:
    def __init__(
        self,
        settings: Settings,
        prometheus: Prometheus,
        watcher: Watcher,
        incidents: IncidentRepository,
        changes: PostedChanges,
    ) -> None:
        self._settings, self._prometheus, self._watcher = settings, prometheus, watcher
        self._incidents, self._changes = incidents, changes
        self._one_at_a_time = threading.Lock()

    def analyse(self, start: float, end: float, alert: str | None) -> Incident:
        """The stored incident. The same request again replaces its report, and makes no second one."""
        if not 0 <= end - start <= LONGEST_INTERVAL:
            raise InputError("`end` must lie after `start`, by seven days at most.")
        if start > self._prometheus.now():
            raise InputError("`start` lies in the future.")
        if not self._one_at_a_time.acquire(blocking=False):
            raise UnavailableError("Another requested analysis is running; try again in a moment.")
        try:
            observation = self._changes.added_to(self._observe(start, end, alert), start, end)
            report = analyze(observation, start, end, self._settings.analysis)
        finally:
            self._one_at_a_time.release()

        def with_report(incident: Incident) -> Incident:
            earlier = similar_precedents(incident, report, self._incidents.precedents())
            return incident.analysed(report, self._prometheus.now()).reminded_of(seen_before(earlier))

        name = incident_id(start, f"{end} {alert}")
        incident = self._incidents.change(name, with_report)
        if incident is None:
            asked = Incident(
                id=name,
                started_at=start,
                ended_at=min(end, self._prometheus.now()),
                origin="request",
                requested_alert=(alert or "").strip(),
            )
            self._incidents.add(incident := with_report(asked))
        self._incidents.flush()
        return incident

    def _observe(self, start: float, end: float, alert: str | None) -> Observation:
        if self._watcher.holds_in_full(start):
            # The watcher would answer from what it holds, but the caller should hear that Prometheus is down.
            self._prometheus.probe()
            symptoms = [Alert({}, start, expression=alert)] if alert else []
            observation = self._watcher.observe(symptoms, start, end)
            if observation.symptoms or not alert:
                return observation
        # Unlike the watcher, this raises the true reason why an alert cannot be read.
        return observe_prometheus(
            self._prometheus, self._settings, start=start, end=end, alert=alert, screen=True
        )
