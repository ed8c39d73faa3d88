"""Analyses an interval that someone asks for, under the service's one budget."""

import threading
import time

from connectors.alert import Alert
from connectors.errors import InputError, UnavailableError
from plugin.incidents.model import Incident, incident_id
from plugin.service.runtime import Runtime
from plugin.signals.observation import Observation
from plugin.signals.prometheus.source import observe_prometheus
from plugin.workflows.analyze.analysis import analyze

LONGEST_INTERVAL = 7 * 86_400.0


class OnDemand:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._one_at_a_time = threading.Lock()

    def analyse(self, start: float, end: float, alert: str | None) -> Incident:
        """The same request again replaces its report, and makes no second incident."""
        runtime = self._runtime
        if not 0 <= end - start <= LONGEST_INTERVAL:
            raise InputError("`end` must lie after `start`, by seven days at most.")
        if start > time.time():
            raise InputError("`start` lies in the future.")
        if not self._one_at_a_time.acquire(blocking=False):
            raise UnavailableError("Another requested analysis is running; try again in a moment.")
        try:
            report = analyze(self._observe(start, end, alert), start, end, runtime.settings.analysis)
        finally:
            self._one_at_a_time.release()
        name = incident_id(start, f"{end} {alert}")
        result = {"report": report, "analysed_at": time.time()}
        incident = runtime.ledger.change(name, lambda _: result)
        if incident is None:
            ended_at = min(end, time.time())
            incident = Incident(id=name, started_at=start, ended_at=ended_at, origin="request")
            incident = incident.model_copy(update=result)
            runtime.ledger.add(incident)
        runtime.changed()
        return incident

    def _observe(self, start: float, end: float, alert: str | None) -> Observation:
        runtime = self._runtime
        if not runtime.watcher.holds_in_full(start):
            return observe_prometheus(runtime.prometheus, runtime.settings, start=start, end=end, alert=alert)
        # The watcher would answer from what it holds, but the caller should hear that Prometheus is down.
        runtime.prometheus.probe()
        symptoms = [Alert({}, start, expression=alert)] if alert else []
        observation = runtime.watcher.observe(symptoms, start, end)
        if alert and not observation.symptoms:
            raise InputError("`alert` is neither a rule's name nor PromQL with a series in that interval.")
        return observation
