"""An incident, as it is stored and served. Stored ones must keep loading: a new field needs a default."""

import hashlib
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Literal

from pydantic import Field

from connectors.alert import Alert
from plugin.render.incident.headline import cause_line
from plugin.workflows.analyze.report import Record, Report, Verdict


class IncidentAlert(Record):
    key: str
    labels: dict[str, str]
    since: float
    """When it became pending, where that is known; else when it fired."""
    fired_at: float | None = None
    resolved_at: float | None = None
    standing: bool = False
    """It did not resolve at `resolved_at`, but had fired so long that it stopped counting."""
    expression: str = ""
    summary: str = ""
    places: list[str] = []
    """The components and nodes that its labels point at."""

    @property
    def name(self) -> str:
        return self.labels.get("alertname", "")

    @property
    def firing(self) -> bool:
        return self.fired_at is not None and self.resolved_at is None

    def as_alert(self) -> Alert:
        state: Literal["pending", "firing"] = "pending" if self.fired_at is None else "firing"
        return Alert(self.labels, self.since, state, expression=self.expression)


class Relapse(Record):
    """Alerts fire again, after all of an incident's alerts had resolved."""

    before: list[IncidentAlert]
    """Those that had fired, as they were during the quiet."""
    quiet_at: float
    since: float
    fired_at: float


class Feedback(Record):
    right: bool
    cause: str = ""
    """Where it really started, if the first suspect was wrong."""
    suspect: str = ""
    """The first suspect when the feedback was given."""
    at: float


class IncidentSummary(Record):
    id: str
    title: str
    started_at: float
    ended_at: float | None
    alert_count: int
    verdict: Verdict | None
    cause: str
    feedback: Feedback | None


class Incident(Record):
    schema_version: Literal[1] = Field(default=1, alias="schema")
    id: str
    started_at: float
    ended_at: float | None = None
    origin: Literal["alerts", "request"] = "alerts"
    """`request` is an interval that someone asked to have analysed."""
    storm: bool = False
    """It takes the unrelated alerts of a storm, which are too many to analyse apart."""
    alerts: list[IncidentAlert] = []
    report: Report | None = None
    analysed_at: float | None = None
    fixed: list[str] = []
    """Components that someone marked fixed."""
    feedback: Feedback | None = None
    relapse: Relapse | None = Field(default=None, exclude=True)
    """Set for the seconds until it has been analysed, and so neither stored nor served."""

    @property
    def lacks_cause(self) -> bool:
        """Its alerts have nothing to carry yet. A report from before a relapse may be about another fault."""
        return self.report is None or self.relapse is not None

    @property
    def fired(self) -> bool:
        """Until an alert fires, the incident is neither stored nor shown."""
        return self.origin == "request" or any(alert.fired_at is not None for alert in self.alerts)

    @property
    def title(self) -> str:
        names = list(dict.fromkeys(a.name or "Unnamed alert" for a in self.alerts if a.fired_at is not None))
        more = f" and {len(names) - 2} more" if len(names) > 2 else ""
        return ", ".join(names[:2]) + more or "Requested analysis"

    @property
    def cause(self) -> str:
        return cause_line(self.report) if self.report else ""

    def summary(self) -> IncidentSummary:
        return IncidentSummary(
            id=self.id,
            title=self.title,
            started_at=self.started_at,
            ended_at=self.ended_at,
            alert_count=sum(alert.fired_at is not None for alert in self.alerts),
            verdict=self.report.verdict if self.report else None,
            cause=self.cause,
            feedback=self.feedback,
        )


class HitRate(Record):
    right: int
    wrong: int
    rate: float | None
    """The share of judged incidents whose first suspect was right."""


def incident_id(started_at: float, seed: str, taken: Callable[[str], bool] = lambda _: False) -> str:
    """The same alert gives the same id, so a crash before the first write cannot leave a dead link."""
    digest = hashlib.sha256(f"{started_at:.3f} {seed}".encode()).hexdigest()
    name = f"{datetime.fromtimestamp(started_at, UTC):%Y%m%d-%H%M%S}-{digest[:6]}"
    return incident_id(started_at, digest, taken) if taken(name) else name
