"""What instances pass to each other through the database, beside incidents: changes, webhooks, the model."""

import time
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal

from pydantic import Field

from connectors.alert import Alert
from connectors.atomic_write import replacing
from plugin.incidents.posted_changes import PostedChanges
from plugin.store.documents import parse_or_skip
from plugin.store.shared import SharedStore
from plugin.workflows.analyze.report import Record

_WEBHOOKS = "webhook"
# Long enough for an instance that was cut off from the database to catch up.
_WEBHOOK_SECONDS = 600.0


class SharedChanges:
    """Reloads the posted changes when any instance has added or deleted one."""

    def __init__(self, store: SharedStore, changes: PostedChanges) -> None:
        self._store, self._changes = store, changes
        self._digest: tuple[int, int] | None = None

    def catch_up(self) -> None:
        if (digest := self._store.changes_digest()) != self._digest:
            self._changes.reload()
            self._digest = digest


class _Webhook(Record):
    schema_version: Literal[1] = Field(default=1, alias="schema")
    alerts: list[Alert]


class SharedWebhooks:
    """Passes a webhook's alerts from the instance that got them to all others.

    The leader needs them now, and a standby when it takes over.
    """

    def __init__(self, store: SharedStore, take: Callable[[Sequence[Alert]], object]) -> None:
        self._store, self._take = store, take
        self._sender = uuid.uuid4().hex
        self._taken: set[str] = set()

    def pass_on(self, alerts: Sequence[Alert], now: float) -> None:
        """Stores the alerts for the other instances. Raises StoreError."""
        key = f"{now:.6f} {time.monotonic_ns()} {self._sender}"
        self._store.put(_WEBHOOKS, key, _Webhook(alerts=list(alerts)).model_dump_json())

    def catch_up(self) -> None:
        """Takes the alerts that other instances have stored since the last call."""
        keys = [key for key in self._store.keys(_WEBHOOKS) if not key.endswith(self._sender)]
        self._taken.intersection_update(keys)
        for key in keys:
            if key not in self._taken and (text := self._store.get(_WEBHOOKS, key)):
                self._taken.add(key)
                if webhook := parse_or_skip(_Webhook, text, "A stored webhook"):
                    self._take(webhook.alerts)

    def prune(self, now: float) -> None:
        for key in self._store.keys(_WEBHOOKS):
            if float(key.partition(" ")[0]) < now - _WEBHOOK_SECONDS:
                self._store.delete(_WEBHOOKS, key)


class SharedFile:
    """A file of the data folder that the leader writes, and of which each standby keeps a copy."""

    def __init__(self, store: SharedStore, path: Path) -> None:
        self._store, self._path = store, path
        self._stamp: int | None = None
        self._version: tuple[int, int] | None = None

    def push(self) -> None:
        """Stores the file if it has changed. Raises StoreError and OSError."""
        if (version := self._local_version()) and version != self._version:
            self._stamp = self._store.for_leader.put_file(self._path.name, self._path.read_bytes())
            self._version = version

    def pull(self) -> None:
        """Replaces the local file by the stored one, if there is one. Raises StoreError and OSError."""
        stamp = self._store.file_stamp(self._path.name)
        if stamp is not None and (stamp, self._local_version()) != (self._stamp, self._version):
            with replacing(self._path) as draft:
                draft.write_bytes(self._store.file_content(self._path.name))
            self._stamp, self._version = stamp, self._local_version()

    def _local_version(self) -> tuple[int, int] | None:
        if not self._path.exists():
            return None
        status = self._path.stat()
        return status.st_ino, status.st_mtime_ns
