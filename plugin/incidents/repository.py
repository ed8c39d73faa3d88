"""All incidents: the open ones in memory, and every one that fired in the store."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

from pydantic import ValidationError

from plugin.incidents.model import HitRate, Incident, IncidentSummary, incident_id
from plugin.incidents.relapse import as_if_still_quiet
from plugin.store.database import IncidentRow, Store, StoreError


class Ledger:
    """Thread-safe. Changes reach the store in `flush`, so a full disk holds up no page and loses nothing."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.RLock()
        self._flushing = threading.Lock()
        self._open = {incident.id: incident for incident in map(self._parsed, store.open_incidents())}
        self._unsaved: dict[str, Incident] = {}
        self._by_alert: dict[str, str] = {}
        self._index()

    def open(self, *, pending: bool = False) -> list[Incident]:
        """The open incidents, oldest first; with `pending`, also those in which nothing has fired yet."""
        with self._lock:
            found = [incident for incident in self._open.values() if pending or incident.fired]
        return sorted(found, key=lambda incident: (incident.started_at, incident.id))

    def of_alert(self, key: str) -> Incident | None:
        """The open incident in which that alert fires."""
        with self._lock:
            return self._open.get(self._by_alert.get(key, ""))

    def get(self, incident_id: str) -> Incident | None:
        found = self._find(incident_id)
        return found if found and found.fired else None

    def summaries(
        self, limit: int, offset: int = 0, *, is_open: bool | None = None, active_since: float | None = None
    ) -> list[IncidentSummary]:
        """Newest first. `active_since` keeps those that were still open at that time, or began later."""
        stored = self._store.summaries(limit, offset, is_open=is_open, active_since=active_since)
        return [IncidentSummary.model_validate_json(text) for text in stored]

    def hit_rate(self) -> HitRate:
        counts = self._store.feedback_counts()
        right, wrong = counts.get("right", 0), counts.get("wrong", 0)
        return HitRate(right=right, wrong=wrong, rate=right / (right + wrong) if right + wrong else None)

    def advance(self, step: Callable[[list[Incident]], list[Incident]]) -> list[Incident]:
        """Replaces the open incidents by `step` of them, and returns those that changed."""
        with self._lock:
            after = [
                one if one.id in self._open else self._admitted(one)
                for one in step(list(self._open.values()))
            ]
            changed = [incident for incident in after if incident is not self._open.get(incident.id)]
            self._open = {incident.id: incident for incident in after if incident.ended_at is None}
            self._unsaved |= {incident.id: incident for incident in changed if incident.fired}
            if changed:
                self._index()
            return changed

    def add(self, incident: Incident) -> None:
        """Keeps an incident that is already over."""
        with self._lock:
            self._unsaved[incident.id] = incident

    def change(self, incident_id: str, fields: Callable[[Incident], Mapping[str, Any]]) -> Incident | None:
        with self._lock:
            incident = self._find(incident_id)
            if incident is None:
                return None
            incident = incident.model_copy(update=fields(incident))
            if incident_id in self._open:
                self._open[incident_id] = incident
            if incident.fired:
                self._unsaved[incident_id] = incident
            return incident

    def flush(self) -> None:
        """Raises StoreError, and keeps what it could not write for the next call."""
        with self._flushing:
            with self._lock:
                waiting = list(self._unsaved.values())
            for incident in waiting:
                self._store.save_incident(_row(as_if_still_quiet(incident)))
                with self._lock:
                    if self._unsaved.get(incident.id) is incident:
                        del self._unsaved[incident.id]

    def _admitted(self, new: Incident) -> Incident:
        """A new incident never overwrites an ended one that the same alert opened.

        If that alert fires, the end was only an outage of its sources, and the old incident goes on.
        """
        old = self._known(new.id)
        if old is None:
            return new
        if not new.fired:
            name = incident_id(new.started_at, new.id, lambda name: self._known(name) is not None)
            return new.model_copy(update={"id": name})
        merged = {alert.key: alert for alert in (*old.alerts, *new.alerts)}
        alerts = sorted(merged.values(), key=lambda alert: (alert.since, alert.key))
        return old.model_copy(update={"alerts": alerts, "ended_at": None})

    def _known(self, name: str) -> Incident | None:
        try:
            return self._find(name)
        except StoreError:
            # A failing disk must not keep the cause from a page.
            return None

    def _find(self, incident_id: str) -> Incident | None:
        with self._lock:
            if found := self._open.get(incident_id) or self._unsaved.get(incident_id):
                return found
        text = self._store.incident(incident_id)
        return self._parsed(text) if text else None

    def _index(self) -> None:
        self._by_alert = {
            alert.key: incident.id
            for incident in self._open.values()
            for alert in incident.alerts
            if alert.firing
        }

    def _parsed(self, text: str) -> Incident:
        try:
            return Incident.model_validate_json(text)
        except ValidationError:
            raise StoreError(
                f"An incident in {self._store.file} is damaged or from a newer Foreshock; "
                "upgrade Foreshock, or restore the file."
            ) from None


def _row(incident: Incident) -> IncidentRow:
    feedback = incident.feedback and ("right" if incident.feedback.right else "wrong")
    return IncidentRow(
        id=incident.id,
        started_at=incident.started_at,
        ended_at=incident.ended_at,
        feedback=feedback or None,
        summary=incident.summary().model_dump_json(),
        body=incident.model_dump_json(),
    )
