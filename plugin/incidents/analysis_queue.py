"""Chooses the incident to analyse next.

Those that a page waits for come first, and older ones are refreshed less often.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from connectors.alert import Alert
from plugin.incidents.model import Incident

# Each alert's expression costs a query, and more than these add little about where the trouble began.
MAX_SYMPTOMS = 10
# Points lie on whole milliseconds, so an incident younger than this may have none.
_FIRST_SAMPLE = 0.01
_SHORTEST_GAP, _LONGEST_GAP = 2.0, 300.0
# A refresh is due when the incident has grown by this share of its age.
_FIRING_GROWTH, _PENDING_GROWTH = 0.25, 0.5
# Work that no page waits for takes at most a fifth of the time, and pauses at least this long.
_REST_FACTOR, _SHORTEST_REST = 4.0, 1.0


@dataclass(frozen=True)
class _AnalysisInputs:
    """What an analysis was asked. When that changes, the answer is out of date."""

    fired: bool
    lacks_cause: bool
    """A first report changes the question: its suspects say where to look closer."""
    symptoms: list[str]
    fixed: list[str]
    alerts: Sequence[Alert] = field(compare=False)

    @classmethod
    def of(cls, incident: Incident) -> "_AnalysisInputs":
        keys = [alert.key for alert in symptoms(incident)]
        return cls(incident.fired, incident.lacks_cause, keys, incident.fixed, incident.alerts)

    def hold_for(self, incident: Incident) -> bool:
        # Choosing symptoms among thousands of alerts is too much work for every second.
        if incident.alerts is self.alerts:
            return (self.lacks_cause, self.fixed) == (incident.lacks_cause, incident.fixed)
        return self == self.of(incident)


@dataclass(frozen=True)
class _Attempt:
    at: float
    asked: _AnalysisInputs
    failures: int


def symptoms(incident: Incident) -> list[Alert]:
    """Returns the alerts to analyse: the earliest that fired, and one of each name before a second."""
    alerts = incident.fired_alerts or incident.alerts
    first_of_name = {alert.name: alert.key for alert in reversed(alerts)}
    return sorted(alerts, key=lambda alert: first_of_name[alert.name] != alert.key)[:MAX_SYMPTOMS]


class AnalysisQueue:
    """Remembers when each open incident was last analysed, to tell which is due."""

    def __init__(self) -> None:
        self._attempts: dict[str, _Attempt] = {}
        self._rested_at = 0.0

    @property
    def has_failures(self) -> bool:
        """Whether the last analysis of some open incident failed."""
        return any(attempt.failures for attempt in self._attempts.values())

    def next(self, incidents: Collection[Incident], now: float, step: float) -> Incident | None:
        """Returns the most urgent incident that is due, or None.

        `step` is the sampling interval: a refresh sooner than that has nothing new to see.
        """
        self._attempts = {one.id: self._attempts[one.id] for one in incidents if one.id in self._attempts}
        due = [(*when, one.id, one) for one in incidents if (when := self._due(one, now, step))]
        return min(due)[-1] if due else None

    def record(self, incident: Incident, began: float, ended: float, *, failed: bool) -> None:
        """Notes an analysis of the incident, which decides when the next is due."""
        before = self._attempts.get(incident.id)
        failures = (before.failures if before else 0) + 1 if failed else 0
        self._attempts[incident.id] = _Attempt(ended, _AnalysisInputs.of(incident), failures)
        self._rested_at = ended + max(_REST_FACTOR * (ended - began), _SHORTEST_REST)

    def _due(self, incident: Incident, now: float, step: float) -> tuple[int, float] | None:
        """Its priority and its place within that, lowest first; None when it is not due."""
        last = self._attempts.get(incident.id)
        firing = incident.firing
        if (
            incident.fired
            and not firing
            and not incident.lacks_cause
            and (not last or last.asked.fixed == incident.fixed)
        ):
            # The recovery is not part of the story.
            return None
        sampled = incident.started_at + _FIRST_SAMPLE
        if incident.late and not (last and last.failures and last.at >= incident.late.since):
            priority, at = 0, incident.late.since + _FIRST_SAMPLE
        elif last is None and not incident.fired:
            priority, at = 3, max(sampled, self._rested_at)
        elif last is None or (last.failures and incident.fired and not last.asked.fired):
            # One that has a report, as after a restart, keeps no page waiting.
            priority, at = 1 if incident.report else 0, sampled
        elif last.failures:
            priority, at = 2 if incident.fired else 4, last.at + min(2.0 ** min(last.failures - 1, 9), 30.0)
        elif incident.fired and not last.asked.hold_for(incident):
            priority, at = 1, last.at
        else:
            growth = _FIRING_GROWTH if firing else _PENDING_GROWTH
            gap = min(max(growth * (last.at - incident.started_at), step, _SHORTEST_GAP), _LONGEST_GAP)
            priority, at = 2 if firing else 4, max(last.at + gap, self._rested_at)
        # Among first analyses, the one that the most alerts wait for goes first.
        return (priority, -len(incident.alerts) if priority == 0 else at) if at <= now else None
