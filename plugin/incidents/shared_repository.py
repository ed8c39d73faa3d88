"""The incidents, where several instances share the store.

The leader keeps the open incidents in memory and stores them soon after, as a single instance does. A
standby mirrors them. What people ask for is written straight to the store by whichever instance they reach,
and the leader takes it from there: it cannot replace a row that has changed since it last read it.
"""

from collections.abc import Callable
from contextlib import suppress

from plugin.incidents.model import Incident
from plugin.incidents.repository import Edit, IncidentRepository, parse_incident, precedents_in
from plugin.incidents.stored_form import row_of
from plugin.store.database import StoreError
from plugin.store.shared import ConflictError, NotLeaderError, SharedStore

_ATTEMPTS = 10
# A page waits this long for a write that is under way, and is then drawn from memory.
_PATIENCE_SECONDS = 0.5


class SharedIncidents(IncidentRepository):
    def __init__(self, store: SharedStore, acts: Callable[[], bool]) -> None:
        """`acts` says whether this instance may add causes to alerts at this moment."""
        self._shared, self._acts = store, acts
        self._leading = self._store_failed = False
        # Stamps are always read before what they stand for, so a write in between is read again.
        self._stamps = store.incident_stamps()
        super().__init__(store)
        self.on_news: Callable[[], None] = lambda: None
        """Called when what another instance wrote has been taken in."""

    def reload(self, leading: bool) -> None:
        """Starts again from the store, as the leader or as a standby. Raises StoreError."""
        with self._storing:
            stamps = self._shared.incident_stamps()
            still_open = {one.id: one for one in map(parse_incident, self._shared.open_incidents())}
            precedents = precedents_in(self._shared)
            with self._lock:
                self._leading, self._stamps, self._used_ids = leading, stamps, set(stamps)
                self._open, self._precedents = still_open, precedents
                for unfinished in (self._unsaved, self._waiting_edits, self._resumed):
                    unfinished.clear()
                self._index()

    def catch_up(self, patience: float = -1) -> None:
        """Takes in what the other instances have written. Raises StoreError."""
        if not self._storing.acquire(timeout=patience):
            return
        try:
            if self._shared.incidents_digest() != (len(self._stamps), sum(self._stamps.values())):
                self._take_in_all()
            self._store_failed = False
        except StoreError:
            self._store_failed = True
            raise
        finally:
            self._storing.release()

    def of_alert(self, key: str) -> Incident | None:
        return super().of_alert(key) if self._acts() else None

    def get(self, incident_id: str, *, follow_merges: bool = True) -> Incident | None:
        # Behind a load balancer, an answer goes to one instance and the page's reload to another.
        if not self._store_failed:
            with suppress(StoreError):
                self.catch_up(_PATIENCE_SECONDS)
        return super().get(incident_id, follow_merges=follow_merges)

    def advance(self, step: Callable[[list[Incident]], list[Incident]]) -> list[Incident]:
        """As the base class on the leader.

        A standby opens and ends no incident, and shows a revised one only until the leader writes it.
        """

        def revisions_only(before: list[Incident]) -> list[Incident]:
            after = {one.id: one for one in step(before) if one.ended_at is None}
            return [after.get(one.id, one) for one in before]

        with self._lock:
            return super().advance(step if self._leading else revisions_only)

    def add(self, incident: Incident) -> None:
        """Stores an incident that is already over, unless another instance has. Raises StoreError."""
        # The same request may have reached two instances.
        with suppress(ConflictError):
            self._shared.replace_incident(row_of(incident), None)
        self.catch_up()

    def change(self, incident_id: str, edit: Edit) -> Incident | None:
        self.flush()
        for _ in range(_ATTEMPTS):
            stamp, stored = self._shared.incident_stamp(incident_id), self._stored(incident_id)
            if stored is None:
                return None
            if stored.merged_into:
                incident_id = stored.merged_into
                continue
            with suppress(ConflictError):
                self._shared.replace_incident(row_of(changed := edit(stored)), stamp)
                self.catch_up()
                return changed
        raise ConflictError

    def flush(self) -> None:
        # What a former leader had not stored is dropped by `reload`. The new one sees the same alerts.
        with suppress(NotLeaderError):
            super().flush()

    def _keep(self, incident: Incident) -> None:
        if self._leading:
            super()._keep(incident)

    def _save(self, name: str) -> None:
        for _ in range(_ATTEMPTS):
            with suppress(ConflictError):
                return super()._save(name)
            self._take_in(name, self._shared.incident_stamp(name))
        raise ConflictError

    def _write(self, incident: Incident) -> None:
        read_with = self._stamps.get(incident.id)
        self._stamps[incident.id] = self._shared.for_leader.replace_incident(row_of(incident), read_with)

    def _take_in_all(self) -> None:
        stamps = self._shared.incident_stamps()
        for name in stamps.keys() | self._stamps.keys():
            if stamps.get(name) != self._stamps.get(name):
                self._take_in(name, stamps.get(name))

    def _take_in(self, name: str, stamp: int | None) -> None:
        stored = None if stamp is None else self._stored(name)
        with self._lock:
            if stamp is None or stored is None:
                self._stamps.pop(name, None)
                self._precedents.pop(name, None)
                if not self._leading:
                    self._open.pop(name, None)
                return
            self._stamps[name] = stamp
            ours = self._leading and self._change_in_memory(name, lambda own: own.with_answers_of(stored))
            if not ours:
                self._open.pop(name, None)
                if stored.ended_at is None:
                    self._open[name] = stored
                self._remember(stored)
                self._index()
            elif ours.merged_into:
                # The answer was given while the merge had not been stored.
                self.change_soon(ours.merged_into, lambda whole: whole.with_answers_of(stored))
        self.on_news()
