"""An incident, as it is stored and served. Stored ones must keep loading: a new field needs a default.

An incident is immutable. Each change of state is a method that returns the changed incident.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from typing import Any, Literal, Self

from pydantic import Field

from connectors.alert import Alert
from connectors.errors import InputError
from plugin.incidents import report_edits
from plugin.incidents.first_notification import FirstNotification
from plugin.incidents.stored_alert import StoredAlert
from plugin.render.incident.headline import cause_line
from plugin.workflows.analyze.phrases import short
from plugin.workflows.analyze.report import Record, Report, Verdict


class LateAlerts(Record):
    """Alerts that joined an incident late, or after it had gone quiet, and may be about another fault."""

    before: list[StoredAlert]
    """The alerts that had fired until then, as they were."""
    quiet_at: float | None
    """When the last of those resolved; None if some still fired."""
    since: float
    fired_at: float


class Feedback(Record):
    right: bool
    cause: str = ""
    """Where it really started, if the first suspect was wrong."""
    suspect: str = ""
    """The first suspect that was judged; empty when nothing had been found."""
    note: str = ""
    """What fixed it, for whoever meets it again."""
    at: float

    @property
    def confirmed_cause(self) -> str:
        return self.suspect if self.right else self.cause


class SeenBefore(Record):
    """An earlier incident like this one."""

    id: str
    started_at: float
    suspect: str = ""
    """Its first suspect."""
    confirmed_cause: str = ""
    """Where people said that it started."""
    note: str = ""

    @property
    def text(self) -> str:
        text = f"Seen before on {datetime.fromtimestamp(self.started_at, UTC):%Y-%m-%d at %H:%M} UTC"
        if self.confirmed_cause:
            text += f", when the confirmed cause was {short(self.confirmed_cause)}"
        return f"{text}. Note: {short(self.note, 300)}" if self.note else f"{text}."


class IncidentSummary(Record):
    id: str
    title: str
    started_at: float
    ended_at: float | None
    alert_count: int
    verdict: Verdict | None
    cause: str
    feedback: Feedback | None
    no_longer_seen: bool = False
    """Its alerts did not resolve: their source stopped answering."""


class Incident(Record):
    schema_version: Literal[1] = Field(default=1, alias="schema")
    id: str
    started_at: float
    ended_at: float | None = None
    origin: Literal["alerts", "request"] = "alerts"
    """`request` is an interval that someone asked to have analysed."""
    requested_alert: str = ""
    """The rule's name or the PromQL that came with that request."""
    storm: bool = False
    """It takes the unrelated alerts of a storm, which are too many to analyse apart."""
    alerts: list[StoredAlert] = []
    report: Report | None = None
    """Where it started. Fixing that does not change this report."""
    remaining: Report | None = None
    """What is still wrong, once a suspect has been marked fixed or has recovered."""
    analysed_at: float | None = None
    coverage: float = 0.0
    """The share of the signals whose newest points `report` could read."""
    fixed: list[str] = []
    """Components that someone marked fixed."""
    feedback: Feedback | None = None
    seen_before: list[SeenBefore] = []
    first_notification: FirstNotification | None = None
    merged_ids: list[str] = []
    """The incidents that proved to be this one. Their ids and links lead here."""
    merged_into: str | None = None
    late: LateAlerts | None = Field(default=None, exclude=True)
    """Set for the seconds until they have been analysed, and so neither stored nor served."""

    @property
    def fired_alerts(self) -> list[Alert]:
        return [alert for alert in self.alerts if alert.fired_at is not None]

    @property
    def fired(self) -> bool:
        """Whether an alert has fired, or it was requested. Until then it is neither stored nor shown."""
        return self.origin == "request" or any(alert.fired_at is not None for alert in self.alerts)

    @property
    def firing(self) -> bool:
        return any(alert.firing for alert in self.alerts)

    @property
    def no_longer_seen(self) -> bool:
        return not self.firing and any(alert.state == "unseen" for alert in self.alerts)

    @property
    def lacks_cause(self) -> bool:
        """Whether some of its alerts wait for an analysis."""
        return self.report is None or self.late is not None

    @property
    def title(self) -> str:
        names = list(dict.fromkeys(alert.name or "Unnamed alert" for alert in self.fired_alerts))
        more = f" and {len(names) - 2} more" if len(names) > 2 else ""
        return ", ".join(names[:2]) + more or short(self.requested_alert) or "Requested analysis"

    @property
    def cause(self) -> str:
        return cause_line(self.report) if self.report else ""

    @property
    def first_suspect(self) -> str:
        """Where it is said to have started; empty when nothing was found."""
        report = self.report
        return report.first_named if report and (report.verdict != "none" or report.recovered) else ""

    @property
    def confirmed_cause(self) -> str:
        return self.feedback.confirmed_cause if self.feedback else ""

    def summary(self) -> IncidentSummary:
        return IncidentSummary(
            id=self.id,
            title=self.title,
            started_at=self.started_at,
            ended_at=self.ended_at,
            alert_count=len(self.fired_alerts),
            verdict=self.report.verdict if self.report else None,
            cause=self.cause,
            feedback=self.feedback,
            no_longer_seen=self.no_longer_seen,
        )

    def with_alerts(self, alerts: Iterable[Alert]) -> Self:
        """Returns it with these alerts.

        It starts with the first that fired, or with the first pending one until one does.
        """
        ordered = sorted(alerts, key=lambda alert: (alert.starts_at, alert.key))
        first = next((alert for alert in ordered if alert.fired_at is not None), next(iter(ordered), None))
        return self._with(alerts=ordered, started_at=first.starts_at if first else self.started_at)

    def with_late_alerts(self, late: LateAlerts | None) -> Self:
        return self._with(late=late)

    def ended(self, at: float) -> Self:
        """Returns it ended at that time, without the alerts that were only ever pending."""
        return self._with(alerts=self.fired_alerts, ended_at=at, late=None)

    def resumed_by(self, later: "Incident") -> Self:
        """Returns it continued by `later`, which the same alert opened after it had only seemed over."""
        resumed = self.with_alerts({alert.key: alert for alert in (*self.alerts, *later.alerts)}.values())
        return resumed._with(
            ended_at=later.ended_at,
            merged_into=later.merged_into,
            merged_ids=[*self.merged_ids, *later.merged_ids],
            report=self.report or later.report,
            feedback=later.feedback or self.feedback,
        )

    def renamed(self, name: str) -> Self:
        return self._with(id=name)

    def analysed(self, report: Report, at: float, coverage: float = 0.0) -> Self:
        """Returns it with a new report."""
        remaining = self.remaining if self.fixed else None
        return self._with(report=report, remaining=remaining, analysed_at=at, coverage=coverage)

    def with_remaining(self, report: Report, at: float) -> Self:
        """Returns it with a report of what is still wrong, beside the one on where it started."""
        return self._with(remaining=report, analysed_at=at)

    def reminded_of(self, earlier: Sequence[SeenBefore]) -> Self:
        """Returns it with the earlier incidents that look like it."""
        return self if list(earlier) == self.seen_before else self._with(seen_before=list(earlier))

    def notified(self, first: FirstNotification) -> Self:
        """Returns it with the record of its first notification."""
        return self._with(first_notification=first)

    def marked_fixed(self, component: str | None = None) -> Self:
        """Returns it with that suspect marked fixed, or by default the first that is left.

        What remains is a guess until it is analysed.

        Raises InputError for a component that is no suspect.
        """
        if component in self.fixed:
            return self
        reports = list(filter(None, (self.report, self.remaining)))
        named = (suspect.component for report in reports for suspect in report.suspects)
        left = [name for name in dict.fromkeys(named) if name not in self.fixed]
        if not left:
            raise InputError("This incident has no suspect left to mark as fixed.")
        if component is not None and component not in left:
            raise InputError(
                f"{component!r} is not a suspect of this incident; those are {', '.join(left[:10])}."
            )
        latest = (suspect.component for suspect in reports[-1].suspects if suspect.component in left)
        fixed = sorted([*self.fixed, component or next(latest, left[0])])
        return self._with(fixed=fixed, remaining=report_edits.without_fixed(reports[-1], fixed))

    def judged(self, right: bool, at: float, cause: str = "", note: str | None = None) -> Self:
        """Returns it with new feedback. Without a `note`, the earlier one stays. Raises InputError."""
        cause = "" if right else cause.strip()
        if cause and cause == self.first_suspect:
            raise InputError(f"{cause!r} is the first suspect; if it started there, the answer was right.")
        if note is None:
            note = self.feedback.note if self.feedback else ""
        feedback = Feedback(right=right, cause=cause, suspect=self.first_suspect, note=note.strip(), at=at)
        return self._with(feedback=feedback)

    def absorbing(self, other: "Incident") -> Self:
        """Returns it with the alerts, fixes and feedback of another incident of the same fault."""
        known = {alert.key: alert for alert in (*other.alerts, *self.alerts)}
        firing = {alert.key: alert for alert in other.alerts if alert.firing}
        return self.with_alerts((known | firing).values())._with(
            storm=self.storm or other.storm,
            fixed=sorted({*self.fixed, *other.fixed}),
            remaining=self.remaining or (other.remaining if other.fixed else None),
            feedback=self.feedback or other.feedback,
            first_notification=self.first_notification or other.first_notification,
            merged_ids=[*self.merged_ids, other.id, *other.merged_ids],
        )

    def with_answers_of(self, stored: "Incident") -> Self:
        """Returns it with the feedback and the fixes that people gave to another instance's copy of it."""
        after = self
        if stored.feedback and stored.feedback != self.feedback:
            after = after._with(feedback=stored.feedback)
        if not set(stored.fixed) <= set(self.fixed):
            after = after._with(fixed=sorted({*self.fixed, *stored.fixed}), remaining=stored.remaining)
        return after

    def with_rounded_plots(self) -> Self:
        """Returns it with fewer digits in its plots, as it is stored."""
        report, remaining = (
            one and report_edits.with_rounded_plots(one) for one in (self.report, self.remaining)
        )
        return self._with(report=report, remaining=remaining)

    def merged(self, into: str, at: float) -> Self:
        """Returns it ended, as a link to the incident that absorbed it."""
        return self._with(merged_into=into, ended_at=at, merged_ids=[])

    def _with(self, **fields: Any) -> Self:
        return self.model_copy(update=fields)


class HitRate(Record):
    right: int
    wrong: int
    rate: float | None
    """The share of judged incidents whose first suspect was right."""


def incident_id(started_at: float, seed: str, taken: Callable[[str], bool] = lambda _: False) -> str:
    """Returns an id that is not `taken`, made of the start time and a digest of `seed`.

    The same alert gives the same id, so a crash before the first write cannot leave a dead link.
    """
    digest = hashlib.sha256(f"{started_at:.3f} {seed}".encode()).hexdigest()
    name = f"{datetime.fromtimestamp(started_at, UTC):%Y%m%d-%H%M%S}-{digest[:6]}"
    return incident_id(started_at, digest, taken) if taken(name) else name
