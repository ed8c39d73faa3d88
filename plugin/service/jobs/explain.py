"""Explains incidents when they end, and intervals on request."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from alert_rules.backtest import Span
from alert_rules.rule_files import read_rule_files
from connectors.errors import InputError, ServerError, UnavailableError
from connectors.frame import Frame
from connectors.grafana import Grafana
from connectors.prometheus import Prometheus
from detectors.parallel import Mapper
from plugin import catalog
from plugin.config import Settings
from plugin.incidents.analysis_queue import symptoms
from plugin.incidents.model import Incident
from plugin.incidents.proposed_rules import ProposedRules
from plugin.incidents.repository import IncidentRepository
from plugin.publish.links import incident_url
from plugin.render.explanation.page import RuleView, rule_view
from plugin.render.explanation.text import headline
from plugin.service.jobs.explain_install import RuleInstaller
from plugin.service.jobs.explain_regions import MarkedRegions
from plugin.service.scheduler import Tasks
from plugin.signals.observation import Observation
from plugin.signals.prometheus.source import observe_prometheus
from plugin.signals.prometheus.watcher import Watcher
from plugin.store.database import Store
from plugin.workflows.explain.explain_interval import explain
from plugin.workflows.explain.origin import Origin, analysed
from plugin.workflows.explain.report import Explanation
from plugin.workflows.explain.timeline import MARGIN_STEPS, Archive

log = logging.getLogger(__name__)

LONGEST_INTERVAL = 7 * 86_400.0
# After a restart or an outage, this many incidents that ended this recently are still explained.
_CATCH_UP_INCIDENTS, _CATCH_UP_SECONDS = 20, 86_400.0
# A failure costs Prometheus queries, so the same incident waits this long for its next try.
_RETRY_SECONDS = 300.0
_PATIENCE_SECONDS = 20.0
_BACKTEST_SECONDS = 60.0


class Explainer:
    def __init__(
        self,
        settings: Settings,
        prometheus: Prometheus,
        watcher: Watcher,
        incidents: IncidentRepository,
        store: Store,
        mapper: Mapper = map,
    ) -> None:
        self._settings, self._prometheus, self._watcher, self._incidents = (
            settings,
            prometheus,
            watcher,
            incidents,
        )
        self._mapper = mapper
        self.proposed_rules = ProposedRules(store)
        self._installer = RuleInstaller(settings, prometheus, self.proposed_rules)
        self._one_at_a_time = threading.Lock()
        self._done: set[str] = set()
        self._outdated: set[str] = set()
        self._renewing = ""
        self._clearing: dict[str, float] = {}
        """Incidents whose rule was still firing when they ended, with the time to look again."""
        self._failed: dict[str, tuple[float, Exception]] = {}

    def explain_ended(self) -> float | None:
        """Explains one incident, and asks to be run again at once if there was one."""
        now = self._prometheus.now()
        # A page that is waiting for its cause comes first.
        if not self._watcher.ready or any(incident.lacks_cause for incident in self._incidents.open()):
            return None
        self._failed = {
            name: failed for name, failed in self._failed.items() if failed[0] > now - _RETRY_SECONDS
        }
        ended = self._incidents.summaries(
            _CATCH_UP_INCIDENTS, is_open=False, active_since=now - _CATCH_UP_SECONDS
        )
        self._done &= {summary.id for summary in ended}
        self._clearing = {one.id: self._clearing[one.id] for one in ended if one.id in self._clearing}
        for summary in reversed(ended):
            is_due = summary.id not in self._done or self._clearing.get(summary.id, math.inf) <= now
            if not summary.alert_count or not is_due or summary.id in self._failed:
                continue
            incident, stored = self._incidents.get(summary.id), self.proposed_rules.explanation(summary.id)
            try:
                # One that was made while the incident was open has not seen all of it.
                if incident and (
                    not stored or stored.end != _interval(incident, now)[1] or _is_clearing(stored)
                ):
                    stored = self.explain_incident(incident)
            except Exception as error:
                self._failed[summary.id] = (now, error)
                raise
            if self._clearing.pop(summary.id, None) is None and stored and _is_clearing(stored):
                self._clearing[summary.id] = now + 2 * MARGIN_STEPS * stored.step
            self._done.add(summary.id)
            return 0.0
        for _, failure in self._failed.values():
            raise failure.with_traceback(None)
        return None

    def renew(self, incident_id: str) -> None:
        """Queues the incident's rule to be made again, as after a correction of its cause."""
        self._outdated.add(incident_id)

    def is_renewing(self, incident_id: str) -> bool:
        """Whether the explanation that is stored is about to be replaced."""
        is_due = incident_id in self._outdated or incident_id == self._renewing
        return is_due and self.proposed_rules.explanation(incident_id) is not None

    def renew_outdated(self) -> None:
        for name in sorted(self._outdated):
            if name in self._failed and self._failed[name][0] > self._prometheus.now() - _RETRY_SECONDS:
                continue
            # It leaves the set first, so that a correction that comes meanwhile is not lost.
            self._renewing = name
            self._outdated.discard(name)
            try:
                if (incident := self._incidents.get(name)) and self.proposed_rules.explanation(incident.id):
                    self.explain_incident(incident)
            except UnavailableError as error:
                self._outdated.add(name)
                self._failed[name] = (self._prometheus.now(), error)
                raise
            finally:
                self._renewing = ""

    def explain_incident(self, incident: Incident) -> Explanation:
        """Explains the incident and stores the result with it, also when that is "too little data"."""
        start, end = _interval(incident, self._prometheus.now())
        fired = sorted(
            (alert for alert in incident.alerts if alert.fired_at), key=lambda a: a.fired_at or 0.0
        )
        source = incident_url(self._settings, incident.id) or incident.id
        with self._turn():
            if fired:
                alerts = symptoms(incident)
                observation = self._watcher.observe(alerts, start, end, suspects=_suspects(incident))
            else:
                alert = incident.requested_alert or None
                observation = observe_prometheus(
                    self._prometheus, self._settings, start=start, end=end, alert=alert
                )
            during = observation.frame.between(start, end)
            if len(during.times) and during.unknown.all():
                raise UnavailableError(f"Prometheus has shown nothing of incident {incident.id}.")
            self.proposed_rules.withdraw(source)
            origin = replace(
                self._origin(incident, observation, (start, end)),
                name=source,
                alert_at=fired[0].fired_at if fired else None,
                alert_labels=fired[0].labels if fired else {},
            )
            try:
                explanation = self._explain(observation, (start, end), None, origin)
            except InputError as error:
                explanation = Explanation(start=start, end=end, notes=[str(error)])
            self._installer.keep(explanation, may_install=bool(fired) and incident.ended_at is not None)
            self._incidents.flush()
            self.proposed_rules.keep_explanation(incident.id, explanation)
        log.info("Incident %s explained. %s.", incident.id, headline(explanation))
        return explanation

    def explain_interval(
        self, start: float, end: float, reference: Span | None = None, alert: str | None = None
    ) -> Explanation:
        """Explains any interval. Its rule is listed with the others, and never installed."""
        for first, last in filter(None, ((start, end), reference)):
            if not 0 <= last - first <= LONGEST_INTERVAL:
                raise InputError("An interval must end after it starts, by seven days at most.")
        with self._turn():
            observation = observe_prometheus(
                self._prometheus,
                self._settings,
                start=start,
                end=max(end, reference[1]) if reference else end,
                alert=alert,
                since=reference[0] if reference and reference[0] < start else None,
            )
            origin = analysed(observation, start, end, self._settings.analysis, mapper=self._mapper)
            explanation = self._explain(observation, (start, end), reference, origin)
            self._installer.keep(explanation, may_install=False)
        return explanation

    def view(self, incident_id: str) -> RuleView | None:
        """The rule as the incident's page shows it; None until it has been explained."""
        if (explanation := self.proposed_rules.explanation(incident_id)) is None:
            return None
        kept = self.proposed_rules.rule(explanation.rule.name) if explanation.rule else None
        if kept and kept.installed and not Path(kept.installed).exists():
            return rule_view(explanation, self._settings.explain, "", f"{kept.installed} has been removed.")
        if kept and kept.explanation.promql == explanation.promql:
            return rule_view(explanation, self._settings.explain, kept.installed, kept.not_installed)
        return rule_view(explanation, self._settings.explain)

    def schedule(self, tasks: Tasks, grafana: Grafana | None) -> None:
        settings = self._settings
        tasks.every("rule_retention", 3600, self.prune)
        tasks.every("rule_renewal", 2, self.renew_outdated)
        if settings.explain.automatic:
            tasks.every("explanations", 2, self.explain_ended)
        if grafana:
            regions = MarkedRegions(
                grafana, self.explain_interval, settings.external_url, dry_run=settings.dry_run
            )
            tasks.every("marked_regions", 10, regions.answer_next)

    def prune(self) -> None:
        self.proposed_rules.prune(self._prometheus.now() - self._settings.incidents.retention)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        if not self._one_at_a_time.acquire(timeout=_PATIENCE_SECONDS):
            raise UnavailableError("Another explanation is running; try again in a moment.")
        try:
            yield
        finally:
            self._one_at_a_time.release()

    def _origin(self, incident: Incident, observation: Observation, span: Span) -> Origin:
        """The incident's cause, from people's feedback or else from the analysis."""
        report, feedback = incident.report, incident.feedback
        if feedback and not incident.confirmed_cause:
            # They agree that nothing was wrong, or say that the first suspect was not the cause.
            return Origin(spurious=feedback.right)
        if report and (incident.confirmed_cause or incident.first_suspect):
            return Origin().explained_by(report, alerted=True, confirmed=incident.confirmed_cause)
        # The first minutes showed no cause, and the whole incident may.
        found = analysed(observation, *span, self._settings.analysis, mapper=self._mapper)
        return replace(found, spurious=found.spurious or bool(incident.alerts and not found.cause))

    def _explain(
        self, observation: Observation, span: Span, reference: Span | None, origin: Origin
    ) -> Explanation:
        def read(query: str, start: float, end: float, step: float) -> Frame:
            account = self._prometheus.budget.account(urgent=False, seconds=_BACKTEST_SECONDS)
            return self._prometheus.query_range(query, start, end, step, account=account)

        rules = read_rule_files(self._settings.rules)
        with suppress(ServerError):
            rules += self._prometheus.rules()
        return explain(
            observation,
            *span,
            self._settings.explain,
            reference=reference,
            origin=origin,
            known=self.proposed_rules.proposals(),
            users_rules=rules.of_users,
            archive=Archive(read, self._settings.signals.history, self._prometheus.now()),
            catalog=catalog.load(self._settings.signals.catalog),
            mapper=self._mapper,
        )


def _is_clearing(explanation: Explanation) -> bool:
    """Whether its rule was still firing when it was made. Those of release 0.1 do not say."""
    rule, backtest = explanation.rule, explanation.backtest
    return bool(rule and backtest and rule.per_series and backtest.cleared_at is None)


def _suspects(incident: Incident) -> tuple[str, ...]:
    cause = incident.confirmed_cause if incident.feedback else incident.first_suspect
    return (cause,) if cause else ()


def _interval(incident: Incident, now: float) -> Span:
    """From the first sign of the cause, which a rule should catch, to the last alert's end."""
    start = incident.started_at
    if incident.alerts and (report := incident.report) and report.verdict != "none":
        onsets = (series.onset for suspect in report.suspects[:1] for series in suspect.series[:1])
        start = min([start, *filter(None, onsets)])
    resolved = [alert.resolved_at or now for alert in incident.alerts if alert.fired_at]
    return start, max(start, max(resolved, default=incident.ended_at or now))
