"""The changes that pipelines and people post: deploys, flags and whatever else no metric shows."""

import hashlib
import threading
from dataclasses import replace
from typing import Literal

from pydantic import Field

from plugin.signals.observation import Observation
from plugin.store.database import Store
from plugin.store.documents import parse_or_skip
from plugin.system.model import Change
from plugin.workflows.analyze.report import Record

MOST_CHANGES = 10_000
"""Beyond these, the oldest are dropped."""
LOOK_BACK = 3600.0
"""An analysis is given the changes of this many seconds before its start."""
_MOST_FOR_AN_ANALYSIS = 200


class _Stored(Record):
    schema_version: Literal[1] = Field(default=1, alias="schema")
    change: Change


class PostedChanges:
    """Keeps posted changes in the store, and in memory so that no analysis waits. Thread-safe."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._writing = threading.Lock()
        self._changes: dict[str, Change] = {}
        self.reload()

    def reload(self) -> None:
        """Reads all changes from the store again. Raises StoreError."""
        with self._writing:
            self._changes = {
                key: stored.change
                for key, text in self._store.changes().items()
                if (stored := parse_or_skip(_Stored, text, "A stored change"))
            }

    def add(self, change: Change) -> None:
        """Stores the change, replacing one of the same component, kind and time. Raises StoreError."""
        key = hashlib.sha256(repr((change.component, change.kind, change.at)).encode()).hexdigest()[:32]
        with self._writing:
            body = _Stored(change=change).model_dump_json()
            self._store.save_change(key, change.at, body, keep=MOST_CHANGES)
            changes = self._changes | {key: change}
            if len(changes) > MOST_CHANGES:
                del changes[min(changes, key=lambda key: (changes[key].at, key))]
            self._changes = changes

    def prune(self, before: float) -> None:
        """Deletes the changes made before that time. Raises StoreError."""
        self._store.prune_changes(before)
        self.reload()

    def between(self, start: float, end: float) -> list[Change]:
        """Returns the changes made in that time, oldest first."""
        found = (change for change in self._changes.values() if start <= change.at <= end)
        return sorted(found, key=lambda change: (change.at, change.component, change.kind))

    def added_to(self, observation: Observation, start: float, end: float) -> Observation:
        """The observation, with the posted changes among those that were read from its metrics."""
        system = observation.system
        recent = self.between(start - LOOK_BACK, end)[-_MOST_FOR_AN_ANALYSIS:]
        names = {
            name: observation.component_named(name) or name for name in {one.component for one in recent}
        }
        posted = [replace(change, component=names[change.component]) for change in recent]
        changes = tuple(sorted((*system.changes, *posted), key=lambda change: change.at))
        return replace(observation, system=replace(system, changes=changes)) if posted else observation
