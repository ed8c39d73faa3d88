"""`foreshock review`: every past incident of a source, with its cause."""

import bisect
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

from connectors.alert import Alert
from connectors.errors import InputError, RejectedError, ServerError, TooExpensiveError, UnavailableError
from connectors.frame import Signal
from connectors.promql import Matcher, parse_matchers
from connectors.times import format_time
from detectors.parallel import Mapper
from plugin import catalog
from plugin.config import Settings
from plugin.incidents.active_alerts import OWN_LABEL
from plugin.incidents.analysis import analysis_of
from plugin.incidents.grouping import neighbours_along
from plugin.incidents.late_alerts import late_part
from plugin.incidents.model import Incident
from plugin.incidents.replay import IncidentReplay
from plugin.incidents.revision import Analysis
from plugin.signals.observation import Observation
from plugin.system.components import NO_LAYOUT
from plugin.system.views import assigned
from plugin.wording.counts import counted
from plugin.workflows.analyze.analysis import analyze
from plugin.workflows.analyze.report import Report
from plugin.workflows.review.past_alerts import PastAlerts
from plugin.workflows.review.report import Review, ReviewedIncident
from plugin.workflows.review.sources import ReviewSource, window_of

# After this many analyses in a row have failed on the server, the rest are not tried.
_MOST_FAILURES = 3
_NAMES_SHOWN = 10
# An alert that shows this soon after where reading began had begun before that.
_ALREADY_ACTIVE = 300.0


def review(
    past: ReviewSource,
    start: float,
    end: float,
    settings: Settings,
    *,
    limit: int,
    on_incident: Callable[[str], None] = lambda _: None,
    mapper: Mapper = map,
) -> Review:
    """The incidents that were open between `start` and `end`, the newest `limit` of them.

    `on_incident` is told which one is being analysed. Raises InputError and ServerError.
    """
    end = min(end, past.now)
    found = counted_alerts(past, start, end, settings)
    alerts, start, notes = found.alerts, found.start, list(found.notes)
    reviewer = Reviewer(past, settings, on_incident, mapper)
    expected = reviewer.group_only(alerts, end)
    if len(expected) > limit:
        start = expected[-limit].started_at
        alerts = [alert for alert in alerts if alert.starts_at >= start]
        notes.append(
            f"Left out: about {counted(len(expected) - limit, 'earlier incident')}; "
            f"go on with --end {format_time(start)}, or raise --limit."
        )
    incidents = [reviewer.listed(incident, end) for incident in reviewer.run(alerts, end, expected[-limit:])]
    return Review(start=start, end=end, incidents=incidents, notes=notes)


def counted_alerts(past: ReviewSource, start: float, end: float, settings: Settings) -> PastAlerts:
    """The alerts of that time for which the service would have had an incident."""
    matchers = [matcher for text in settings.alerts.matchers for matcher in parse_matchers(text)]
    # An alert's age at the start tells whether it is background.
    read_from = start - settings.incidents.standing_after - _ALREADY_ACTIVE
    found = past.alerts(read_from, end, [*matchers, Matcher(OWN_LABEL, "=", "")])
    start, notes, too_old = max(start, found.start), list(found.notes), found.start + _ALREADY_ACTIVE
    current = [alert for alert in found.alerts if (alert.resolved_at or end) >= start]
    if lasting := sorted({alert.name for alert in current if alert.starts_at <= too_old}):
        more = f" and {len(lasting) - _NAMES_SHOWN} more" if lasting[_NAMES_SHOWN:] else ""
        notes.append(f"Left out, as active long before the start: {', '.join(lasting[:_NAMES_SHOWN])}{more}.")
    return PastAlerts([alert for alert in current if alert.starts_at > too_old], start, notes)


class Reviewer:
    """Replays a source's past alerts, and analyses each incident that they form."""

    def __init__(
        self,
        past: ReviewSource,
        settings: Settings,
        on_incident: Callable[[str], None] = lambda _: None,
        mapper: Mapper = map,
    ) -> None:
        self._past, self._settings, self._on_incident, self._mapper = past, settings, on_incident, mapper
        self._catalog = catalog.load(settings.signals.catalog)
        self._replay = IncidentReplay(settings.incidents, self._places)
        self._aliases: Mapping[str, str] = {}
        self._firings: dict[str, list[Alert]] = defaultdict(list)
        self._expected: list[float] = []
        self._done = 0.0
        self._problems: dict[str, str] = {}
        self._failures: list[ServerError] = []

    def group_only(self, alerts: Sequence[Alert], end: float) -> list[Incident]:
        """The incidents as the alerts alone suggest them, before any cause merges or splits them."""
        return IncidentReplay(self._settings.incidents, self._places).run(alerts, end, lambda _: None)

    def run(self, alerts: Sequence[Alert], end: float, expected: Sequence[Incident]) -> list[Incident]:
        self._expected = sorted(one.fired_alerts[0].fired_at or one.started_at for one in expected)
        for alert in alerts:
            self._firings[alert.key].append(alert)
        incidents = self._replay.run(alerts, end, self._analyse)
        if self._failures and not any(incident.report for incident in incidents):
            raise self._failures[-1]
        return incidents

    def _places(self, labels: Mapping[str, str]) -> Collection[str]:
        component = assigned(
            Signal("", "", labels), self._settings.group_by, NO_LAYOUT, self._catalog
        ).component
        return [self._aliases.get(component, component)] if component else []

    def _analyse(self, incident: Incident) -> Analysis | None:
        subject = late_part(incident)
        fired_at = subject.fired_alerts[0].fired_at or subject.started_at
        self._done = max(
            self._done, bisect.bisect_left(self._expected, fired_at) / max(len(self._expected), 1)
        )
        self._on_incident(f"{self._done:.0%} reviewed; {subject.title} at {format_time(fired_at)}")
        if len(self._failures) >= _MOST_FAILURES:
            self._problems[incident.id] = str(self._failures[-1])
            return None
        try:
            analysis = self._analysis(incident, subject)
        except (InputError, RejectedError, TooExpensiveError, UnavailableError) as error:
            self._problems[incident.id] = str(error)
            self._failures += [error] if isinstance(error, UnavailableError) else []
            return None
        self._failures = []
        return analysis

    def _analysis(self, incident: Incident, subject: Incident) -> Analysis:
        alerts = list(map(self._as_it_ended, subject.fired_alerts))
        start, end = window_of(alerts, self._past.now)
        observation = self._past.observe(alerts[0], start, end)
        observation = replace(observation, frame=observation.frame.between(-float("inf"), end))
        self._learn_from(observation)
        observation = self._replay.recent.left_out_of(observation, start)

        def rank(_priors: Mapping[str, float]) -> Report:
            """Returns the report. Nobody has answered for a past incident, so there are no priors."""
            settings = self._settings.analysis
            return analyze(observation, start, end, settings, start_is_alert=True, mapper=self._mapper)

        return analysis_of(incident, observation, start, end, rank, self._replay.precedents())

    def _as_it_ended(self, alert: Alert) -> Alert:
        """Returns the same firing of the alert with its end, which the replay does not know yet."""
        return next(
            one
            for one in self._firings[alert.key]
            if (one.resolved_at or float("inf")) > (alert.fired_at or 0.0)
        )

    def _learn_from(self, observation: Observation) -> None:
        self._aliases = observation.system.aliases
        self._replay.neighbours = neighbours_along(
            (edge.source, edge.target) for edge in observation.system.map
        )

    def listed(self, incident: Incident, end: float) -> ReviewedIncident:
        """Returns the incident as an entry of the review."""
        report, alerts = incident.report, sorted(incident.fired_alerts, key=lambda one: one.fired_at or 0.0)
        return ReviewedIncident(
            id=incident.id,
            start=incident.started_at,
            end=min(max(alert.resolved_at or end for alert in alerts), end),
            ongoing=incident.firing,
            alerts=list(dict.fromkeys(alert.name for alert in alerts)),
            verdict=report.verdict if report else "none",
            cause=incident.cause or f"Not analysed. {self._problems.get(incident.id, '')}".strip(),
            suspects=report.suspects if report else [],
            diagnosis=report.diagnosis if report else None,
            seen_before=[earlier.id for earlier in incident.seen_before],
            report=report,
        )
