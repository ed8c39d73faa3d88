"""All incidents: the open ones in memory, and every one that fired in the store."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Unpack

from pydantic import ValidationError

from plugin.incidents.late_alerts import early_part
from plugin.incidents.model import HitRate, Incident, IncidentSummary, incident_id
from plugin.incidents.similar import Precedent, precedent_of
from plugin.incidents.stored_form import row_of
from plugin.store.database import IncidentFilter, Store, StoreError
from plugin.store.documents import parse_or_skip

Edit = Callable[[Incident], Incident]

MOST_PRECEDENTS = 2_000


class IncidentRepository:
    """Holds the open incidents in memory, and writes every change to the store. Thread-safe.

    `open`, `of_alert`, `precedents`, `advance` and `change_soon` never touch the store, and no method
    touches it under the lock that those take. Changes reach it in `flush`, so a slow or full disk holds
    up no page and loses nothing.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.RLock()
        self._storing = threading.Lock()
        """Held around the store, and taken before `_lock`."""
        self._open = {incident.id: incident for incident in map(parse_incident, store.open_incidents())}
        self._unsaved: dict[str, Incident] = {}
        self._waiting_edits: deque[tuple[str, Edit]] = deque()
        self._used_ids = store.incident_ids()
        self._resumed: set[str] = set()
        """Open incidents whose earlier part is still to be read from the store."""
        self._precedents = precedents_in(store)
        self._by_alert: dict[str, str] = {}
        self._index()

    def open(self, *, pending: bool = False) -> list[Incident]:
        """The open incidents, oldest first; with `pending`, also those in which nothing has fired yet."""
        with self._lock:
            found = [incident for incident in self._open.values() if pending or incident.fired]
        return sorted(found, key=lambda incident: (incident.started_at, incident.id))

    def of_alert(self, key: str) -> Incident | None:
        """The open incident in which that alert fires, unless the alert waits for an analysis of its own."""
        with self._lock:
            return self._open.get(self._by_alert.get(key, ""))

    def precedents(self) -> list[Precedent]:
        with self._lock:
            return list(self._precedents.values())

    def get(self, incident_id: str, *, follow_merges: bool = True) -> Incident | None:
        """Returns the incident or, if it was merged, the one that absorbed it. Raises StoreError."""
        found, seen = self._in_memory(incident_id) or self._stored(incident_id), {incident_id}
        while follow_merges and found and found.merged_into and found.merged_into not in seen:
            seen.add(found.merged_into)
            found = self._in_memory(found.merged_into) or self._stored(found.merged_into)
        return found

    def summaries(
        self, limit: int, offset: int = 0, **wanted: Unpack[IncidentFilter]
    ) -> list[IncidentSummary]:
        """Returns a page of the stored incidents that match, newest first. Raises StoreError."""
        stored = self._store.summaries(limit, offset, **wanted)
        return [IncidentSummary.model_validate_json(summary) for summary in stored]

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
            for incident in changed:
                self._keep(incident)
            if changed:
                self._index()
            return changed

    def add(self, incident: Incident) -> None:
        """Keeps an incident that is already over."""
        with self._lock:
            self._keep(incident)

    def change(self, incident_id: str, edit: Edit) -> Incident | None:
        """The incident after `edit`, which must leave its alerts alone; None if there is none.

        Raises StoreError, and what `edit` raises.
        """
        if changed := self._change_in_memory(incident_id, edit):
            return changed
        with self._storing:
            return self._change_stored(incident_id, edit)

    def change_soon(self, incident_id: str, edit: Edit) -> None:
        """As `change`, but an incident that has left memory is changed by the next `flush`."""
        if not self._change_in_memory(incident_id, edit):
            self._waiting_edits.append((incident_id, edit))

    def flush(self) -> None:
        """Writes all unsaved changes. Raises StoreError, and keeps what it could not write for next time."""
        with self._storing:
            while self._waiting_edits:
                self._change_stored(*self._waiting_edits[0])
                self._waiting_edits.popleft()
            with self._lock:
                # A link to a merged incident must not be stored before what it leads to.
                waiting = sorted(self._unsaved, key=lambda name: bool(self._unsaved[name].merged_into))
            for name in waiting:
                self._save(name)

    def prune(self, ended_before: float) -> None:
        """Forgets the incidents that ended before then. Raises StoreError."""
        with self._storing:
            self._store.prune(ended_before)
            stored = self._store.incident_ids()
            with self._lock:
                self._used_ids = stored | self._unsaved.keys()
                self._precedents = {k: v for k, v in self._precedents.items() if k in self._used_ids}

    def _save(self, name: str) -> None:
        if name in self._resumed:
            if earlier := self._stored(name):
                self._change_in_memory(name, earlier.resumed_by)
            self._resumed.discard(name)
        with self._lock:
            incident = self._unsaved[name]
        self._write(incident)
        with self._lock:
            if self._unsaved[name] is incident:
                del self._unsaved[name]

    def _write(self, incident: Incident) -> None:
        self._store.save_incident(row_of(incident))

    def _admitted(self, new: Incident) -> Incident:
        """Returns a new incident in a form that cannot overwrite an ended one with the same id.

        If that alert fires, the end was only an outage of its sources, and the old incident goes on.
        """
        if new.id not in self._used_ids:
            return new
        if not new.fired:
            return new.renamed(incident_id(new.started_at, new.id, self._used_ids.__contains__))
        if earlier := self._unsaved.get(new.id):
            return earlier.resumed_by(new)
        self._resumed.add(new.id)
        return new

    def _change_in_memory(self, name: str, edit: Edit) -> Incident | None:
        with self._lock:
            before = self._open.get(name) or self._unsaved.get(name)
            if before is None:
                return None
            after = edit(before)
            if name in self._open:
                self._open[name] = after
            if after is not before:
                self._keep(after)
            return after

    def _change_stored(self, name: str, edit: Edit) -> Incident | None:
        stored = self._stored(name)
        with self._lock:
            if changed := self._change_in_memory(name, edit):
                return changed
            if stored:
                self._keep(stored := edit(stored))
            return stored

    def _keep(self, incident: Incident) -> None:
        if incident.fired:
            self._unsaved[incident.id] = incident
            self._remember(incident)

    def _remember(self, incident: Incident) -> None:
        self._used_ids.add(incident.id)
        self._precedents.pop(incident.id, None)
        if precedent := precedent_of(incident):
            self._precedents[incident.id] = precedent
        if len(self._precedents) > MOST_PRECEDENTS:
            del self._precedents[next(iter(self._precedents))]

    def _in_memory(self, name: str) -> Incident | None:
        with self._lock:
            found = self._open.get(name) or self._unsaved.get(name)
        return found if found and found.fired else None

    def _stored(self, name: str) -> Incident | None:
        text = self._store.incident(name)
        return parse_incident(text) if text else None

    def _index(self) -> None:
        self._by_alert = {
            alert.key: incident.id
            for incident in map(early_part, self._open.values())
            for alert in incident.alerts
            if alert.firing
        }


def parse_incident(text: str) -> Incident:
    """Returns the incident in this stored JSON. Raises StoreError."""
    try:
        return Incident.model_validate_json(text)
    except ValidationError:
        raise StoreError(
            "An incident in the database is damaged or from a newer Foreshock; "
            "upgrade Foreshock, or restore the database."
        ) from None


def precedents_in(store: Store) -> dict[str, Precedent]:
    """Returns what the store remembers of the latest incidents, by id and oldest first."""
    texts = reversed(store.precedents(MOST_PRECEDENTS))
    found = (parse_or_skip(Precedent, text, "What is remembered of an incident") for text in texts)
    return {precedent.id: precedent for precedent in found if precedent}
