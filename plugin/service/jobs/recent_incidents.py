"""The incidents whose echoes early warnings must hold back."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from connectors.alert import Alert
from detectors.exhaustion.earlier_peaks import REMEMBERED_SECONDS
from plugin.incidents.model import Incident
from plugin.incidents.repository import IncidentRepository
from plugin.store.database import StoreError
from plugin.workflows.predict.echoes import IncidentSpan

_MOST_INCIDENTS = 1_000
_WAVE_SECONDS = 60.0


class RecentIncidents:
    """Follows the open incidents, and remembers those that have ended. The store is read only once."""

    def __init__(self, incidents: IncidentRepository) -> None:
        self._incidents = incidents
        self._spans: dict[str, list[IncidentSpan]] = {}
        self._followed: dict[str, Incident] = {}
        self._has_read_store = False

    def at(self, now: float) -> list[IncidentSpan]:
        """Those that are open, and those that ended lately enough to explain an earlier peak."""
        oldest = now - REMEMBERED_SECONDS
        if not self._has_read_store:
            with suppress(StoreError):
                for one in self._incidents.summaries(_MOST_INCIDENTS, is_open=False, active_since=oldest):
                    if one.alert_count:
                        self._spans.setdefault(one.id, [IncidentSpan(one.started_at, one.ended_at or now)])
                self._has_read_store = True
        before = self._followed
        self._followed = {one.id: one for one in self._incidents.open() if one.origin == "alerts"}
        # An incident that has not changed is the same object, and may have thousands of alerts.
        open_now = {
            id_: (before.get(id_) is one and self._spans.get(id_)) or _spans(one)
            for id_, one in self._followed.items()
        }
        ended = {
            id_: [replace(span, end=now) if span.end == math.inf else span for span in spans]
            for id_, spans in self._spans.items()
            if id_ not in open_now and any(span.end >= oldest for span in spans)
        }
        self._spans = dict(list((ended | open_now).items())[-_MOST_INCIDENTS:])
        return [span for spans in self._spans.values() for span in spans]


def _spans(incident: Incident) -> list[IncidentSpan]:
    """One for each wave of alerts. A new alert keeps an incident open, but not its older alerts' echoes."""
    report = incident.report
    cause = {report.first_named, *report.path} if report and report.verdict != "none" else set()
    waves = defaultdict(list)
    for alert in incident.fired_alerts:
        waves[alert.starts_at // _WAVE_SECONDS].append(alert)
    return [
        IncidentSpan(
            min(alert.starts_at for alert in alerts),
            max(alert.resolved_at or math.inf for alert in alerts),
            frozenset(cause.union(*map(_components, alerts)) - {""}),
        )
        for alerts in waves.values()
    ]


def _components(alert: Alert) -> Sequence[str]:
    """Without the machine that a failing service runs on, which is not itself in trouble."""
    return [place for place in alert.places if not place.startswith(("node/", "host/"))] or alert.places
