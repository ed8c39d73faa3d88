"""Analyses the open incidents, one at a time, and says what their alerts are to carry."""

import logging
import time
from collections.abc import Callable

from connectors.errors import UnavailableError
from plugin.compute.executor import Compute
from plugin.compute.priority import Precedence
from plugin.config import Settings
from plugin.incidents.analysis_queue import Agenda, symptoms
from plugin.incidents.model import Incident
from plugin.incidents.recently_resolved import RecentFaults
from plugin.incidents.relapse import as_own_incident, cause_persists, settled
from plugin.incidents.repository import Ledger
from plugin.publish.metrics import Metrics
from plugin.service.jobs.learn_graph import Learner
from plugin.service.scheduler import PostponedError
from plugin.service.warm_up import WarmUp
from plugin.signals.observation import Observation
from plugin.signals.prometheus.watcher import Watcher
from plugin.workflows.analyze.analysis import LearntGraph, analyze
from plugin.workflows.analyze.previous_incident import without_aftermath
from plugin.workflows.analyze.report import Report

log = logging.getLogger(__name__)

_DRILLED_SUSPECTS = 3
# While a page waits for its first sample, the agenda is looked at this often.
_EAGER_SECONDS = 0.05
_DASK_SECONDS = 0.5
# Learning one on the spot would wait for the compiler.
_NO_GRAPH_YET = LearntGraph(
    until=0, notes=["Foreshock has just started, and has not learnt a causal graph yet."]
)


class Analyst:
    def __init__(
        self,
        settings: Settings,
        watcher: Watcher,
        ledger: Ledger,
        learner: Learner,
        metrics: Metrics,
        compute: Compute,
        precedence: Precedence,
        warm_up: WarmUp,
        on_report: Callable[[], None],
    ) -> None:
        self._settings, self._watcher, self._ledger = settings, watcher, ledger
        self._learner, self._metrics, self._on_report = learner, metrics, on_report
        self._compute, self._precedence, self._warm_up = compute, precedence, warm_up
        self._agenda = Agenda()
        self._recent = RecentFaults()
        self._logged: dict[str, tuple[str, ...]] = {}
        self._step = 0.0

    def work(self) -> float | None:
        """Analyses the most urgent incident, if any is due, and asks to be run again at once if so."""
        began = time.time()
        incidents = self._ledger.open(pending=True)
        self._recent.follow(incidents)
        incident = self._agenda.next(incidents, began, self._step)
        if incident is None and self._agenda.has_failures:
            raise PostponedError
        if incident is None or not self._watcher.ready:
            return _EAGER_SECONDS if any(one.fired and one.lacks_cause for one in incidents) else None
        try:
            self._publish(incident)
        except Exception:
            self._metrics.analyses.labels("failed").inc()
            self._agenda.record(incident, began, time.time(), failed=True)
            raise
        self._agenda.record(incident, began, time.time(), failed=False)
        return 0.0

    def _publish(self, incident: Incident) -> None:
        relapse = incident.relapse
        with self._precedence.taken(), self._metrics.analysis_duration.time():
            report, seen = self._analyse(as_own_incident(incident, relapse) if relapse else incident)
        self._step = report.step
        self._metrics.analyses.labels(report.verdict).inc()
        now = time.time()
        if relapse:
            persists = cause_persists(incident, seen.frame)
            changed = self._ledger.advance(lambda all_: settled(all_, incident.id, report, now, persists))
            updated = next((one for one in changed if one.report is report), None)
        else:
            updated = self._ledger.change(incident.id, lambda _: {"report": report, "analysed_at": now})
        if updated and updated.fired and self._logged.get(updated.id) != _headline(report):
            self._logged = {one.id: self._logged.get(one.id, ()) for one in self._ledger.open()}
            self._logged[updated.id] = _headline(report)
            log.info("Incident %s (%s): %s", updated.id, updated.title, updated.cause)
        self._on_report()

    def _analyse(self, incident: Incident) -> tuple[Report, Observation]:
        alerts = symptoms(incident)
        end = time.time()
        start = max(min(alert.since for alert in alerts), end - self._settings.incidents.standing_after)
        before = incident.report
        suspects = [suspect.component for suspect in before.suspects[:_DRILLED_SUSPECTS]] if before else []
        observation = self._watcher.observe([a.as_alert() for a in alerts], start, end, suspects=suspects)
        blind = observation.frame.between(start, end).unknown.all()
        if blind and (before or not observation.frame.signals):
            raise UnavailableError("Prometheus has shown nothing since the alert began.")
        for began, quiet_at in self._recent.before(start):
            observation = without_aftermath(observation, began, quiet_at, start)
        report = analyze(
            observation,
            start,
            end,
            self._settings.analysis,
            graph=self._learner.graph or (None if self._warm_up.done else _NO_GRAPH_YET),
            fixed=incident.fixed,
            start_is_alert=True,
            # The first answer goes into the page, and waits for no cluster.
            mapper=self._compute.within(_DASK_SECONDS) if before else map,
        )
        if blind and report.verdict == "none":
            # "Nothing changed" would be a claim about signals that nobody saw.
            report = report.model_copy(update={"signal_count": 0, "suspects": []})
        if incident.storm:
            note = "These alerts came in a storm and were analysed together; they may have several causes."
            report = report.model_copy(update={"notes": [note, *report.notes]})
        return report, observation


def _headline(report: Report) -> tuple[str, ...]:
    return (report.verdict, *(suspect.component for suspect in report.suspects[:1]))
