"""Analyses the open incidents, one at a time, the most urgent first."""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

from connectors.errors import InputError, ServerError
from plugin.compute.executor import Compute
from plugin.compute.priority import Precedence
from plugin.config import Settings
from plugin.incidents.analysis import analysis_of
from plugin.incidents.analysis_queue import AnalysisQueue, symptoms
from plugin.incidents.late_alerts import late_part
from plugin.incidents.model import Incident
from plugin.incidents.posted_changes import PostedChanges
from plugin.incidents.recently_resolved import RecentFaults
from plugin.incidents.repository import IncidentRepository
from plugin.incidents.revision import Analysis, after_analysis, revised
from plugin.publish.metrics import Metrics
from plugin.service.jobs.learn_graph import Learner
from plugin.service.scheduler import PostponedError
from plugin.signals.prometheus.watcher import Watcher
from plugin.workflows.analyze.analysis import analyze
from plugin.workflows.analyze.report import Report

log = logging.getLogger(__name__)

_DRILLED_SUSPECTS = 3
# While a page waits for its first sample, the queue is looked at this often.
_EAGER_SECONDS = 0.05
_DASK_SECONDS = 0.5


class Analyst:
    def __init__(
        self,
        settings: Settings,
        watcher: Watcher,
        incidents: IncidentRepository,
        changes: PostedChanges,
        learner: Learner,
        metrics: Metrics,
        compute: Compute,
        precedence: Precedence,
        on_report: Callable[[], None],
        clock: Callable[[], float],
    ) -> None:
        self._clock = clock
        self._settings, self._watcher, self._incidents, self._changes = settings, watcher, incidents, changes
        self._learner, self._metrics, self._on_report = learner, metrics, on_report
        self._compute, self._precedence = compute, precedence
        self._queue = AnalysisQueue()
        self._recent = RecentFaults()
        self._logged: dict[str, tuple[str, str]] = {}
        self._step = 0.0

    def work(self) -> float | None:
        """Analyses the most urgent incident, if any is due, and asks to be run again at once if so."""
        began = self._clock()
        incidents = self._incidents.open(pending=True)
        self._recent.follow(incidents)
        self._log_news(incidents)
        incident = self._queue.next(incidents, began, self._step)
        if incident is None and self._queue.has_failures:
            raise PostponedError
        if incident is None or not self._watcher.ready:
            return _EAGER_SECONDS if any(one.fired and one.lacks_cause for one in incidents) else None
        try:
            with self._precedence.taken(), self._metrics.analysis_duration.time():
                analysis = self._analyse(incident)
        except Exception:
            self._metrics.analyses.labels("failed").inc()
            self._queue.record(incident, began, self._clock(), failed=True)
            raise
        self._queue.record(incident, began, self._clock(), failed=False)
        self._take_in(analysis)
        return 0.0

    def find_what_remains(self, incident: Incident) -> None:
        """Analyses an open incident in the caller's thread, for someone who has just marked a suspect fixed.

        If that fails, the queue tries again and reports why.
        """
        if incident.firing and not incident.lacks_cause and self._watcher.ready:
            with suppress(InputError, ServerError):
                self._take_in(self._analyse(incident))

    def _take_in(self, analysis: Analysis) -> None:
        self._step = analysis.report.step
        self._metrics.analyses.labels(analysis.report.verdict).inc()
        if any(one.id == analysis.incident.id for one in self._incidents.open(pending=True)):
            self._incidents.advance(lambda incidents: after_analysis(incidents, analysis))
        else:
            self._incidents.change_soon(analysis.incident.id, lambda ended: revised(ended, analysis))
        self._on_report()

    def _analyse(self, incident: Incident) -> Analysis:
        subject, end = late_part(incident), self._clock()
        alerts = symptoms(subject)
        start = max(min(alert.starts_at for alert in alerts), end - self._settings.incidents.standing_after)
        before = subject.remaining or subject.report
        suspects = [suspect.component for suspect in before.suspects[:_DRILLED_SUSPECTS]] if before else []
        observation = self._watcher.observe(alerts, start, end, suspects=suspects)
        observation = self._recent.left_out_of(self._changes.added_to(observation, start, end), start)

        def rank(priors: Mapping[str, float]) -> Report:
            return analyze(
                observation,
                start,
                end,
                self._settings.analysis,
                graph=self._learner.graph_for_now(),
                fixed=subject.fixed,
                priors=priors,
                start_is_alert=True,
                # The first answer goes into the page, and waits for no cluster.
                mapper=self._compute.within(_DASK_SECONDS) if before else map,
            )

        analysis = analysis_of(incident, observation, start, end, rank, self._incidents.precedents())
        return replace(analysis, at=self._clock())

    def _log_news(self, incidents: list[Incident]) -> None:
        """One line for an incident's first verdict, and one for each change of verdict or first suspect."""
        logged, self._logged = self._logged, {}
        for incident in incidents:
            if incident.fired and incident.report:
                self._logged[incident.id] = (incident.report.verdict, incident.first_suspect)
                if logged.get(incident.id) != self._logged[incident.id]:
                    log.info("Incident %s (%s): %s", incident.id, incident.title, incident.cause)
