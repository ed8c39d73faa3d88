"""The store in PostgreSQL, which several instances use at once.

Each write gives its row a new random stamp. An instance sees by the stamps what the others have changed,
and replaces an incident only if that still has the stamp with which it was read.
"""

import copy
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import sqlalchemy as sa

from connectors.endpoint import Secret
from plugin.store.database import IncidentRow, Store, StoreError, incident_values, new_stamp, upsert
from plugin.store.postgres import Postgres
from plugin.store.tables import changes, documents, files, incidents, leader

_CONNECTIONS, _TRANSACTION_SECONDS = 6, 10.0
_MIGRATION_LOCK = int.from_bytes(b"foreshok")


class NotLeaderError(StoreError):
    """Only the leader may do this, and nothing was done."""

    def __init__(self) -> None:
        super().__init__("This instance does not lead; try again in a moment.")


class ConflictError(StoreError):
    """Another instance has written the incident since it was read, and nothing was written."""

    def __init__(self) -> None:
        super().__init__("Another instance is changing this incident; try again in a moment.")


class SharedStore(Store):
    """Connects to the database at `url`, and migrates it."""

    _OTHERWISE = "give it a database of its own"

    def __init__(self, url: Secret) -> None:
        self.url = url
        self._postgres = Postgres(url, _CONNECTIONS)
        self.name = self._postgres.name
        self.term: int | None = None
        """In `for_leader`, the term in which this instance leads, or 0."""
        try:
            self._migrate()
        except StoreError:
            self.close()
            raise
        self._for_leader = copy.copy(self)
        self._for_leader.term = 0

    @property
    def for_leader(self) -> "SharedStore":
        """The same store, whose writes raise NotLeaderError unless its `term` is the database's."""
        return self._for_leader

    def close(self) -> None:
        self._postgres.close()

    def replace_incident(self, row: IncidentRow, read_with: int | None) -> int:
        """Writes the row if its stamp is still `read_with` (None for a new row), and returns the new stamp.

        Raises ConflictError.
        """
        stamp = new_stamp()
        unchanged = sa.false() if read_with is None else incidents.c.stamp == read_with
        with self._writing() as connection:
            if not upsert(connection, incidents, incident_values(row) | {"stamp": stamp}, unchanged):
                raise ConflictError
        return stamp

    def incident_stamps(self) -> dict[str, int]:
        with self._transaction() as connection:
            rows = connection.execute(sa.select(incidents.c.id, incidents.c.stamp))
            return {row.id: row.stamp for row in rows}

    def incident_stamp(self, incident_id: str) -> int | None:
        return self._stamp(incidents.c.id, incident_id)

    def incidents_digest(self) -> tuple[int, int]:
        """The number of incidents and the sum of their stamps, which any write alters."""
        return self._digest(incidents)

    def changes_digest(self) -> tuple[int, int]:
        return self._digest(changes)

    def keys(self, kind: str) -> list[str]:
        return sorted(self._texts(sa.select(documents.c.key).where(documents.c.kind == kind)))

    def put_file(self, name: str, content: bytes) -> int:
        """Stores the file, and returns its new stamp."""
        stamp = new_stamp()
        with self._writing() as connection:
            upsert(connection, files, {"name": name, "stamp": stamp, "content": content})
        return stamp

    def file_stamp(self, name: str) -> int | None:
        return self._stamp(files.c.name, name)

    def file_content(self, name: str) -> bytes:
        with self._transaction() as connection:
            return connection.scalar(sa.select(files.c.content).where(files.c.name == name)) or b""

    def long_transaction(self) -> AbstractContextManager[sa.Connection]:
        """Returns a transaction without a deadline."""
        return self._postgres.transaction(0)

    def _stamp(self, key: sa.Column[str], name: str) -> int | None:
        with self._transaction() as connection:
            stamp: int | None = connection.scalar(sa.select(key.table.c.stamp).where(key == name))
        return stamp

    def _digest(self, table: sa.Table) -> tuple[int, int]:
        with self._transaction() as connection:
            count, total = connection.execute(sa.select(sa.func.count(), sa.func.sum(table.c.stamp))).one()
        return count, total or 0

    def _transaction(self) -> AbstractContextManager[sa.Connection]:
        return self._postgres.transaction(_TRANSACTION_SECONDS)

    @contextmanager
    def _writing(self) -> Iterator[sa.Connection]:
        term = self.term
        if term == 0:
            raise NotLeaderError
        with self._transaction() as connection:
            # The term is the row's key, so this lock makes a takeover wait for the write, but not a renewal.
            ours = sa.select(leader.c.term).where(leader.c.term == term)
            if term and not connection.scalar(ours.with_for_update(read=True, key_share=True)):
                raise NotLeaderError
            yield connection

    @contextmanager
    def _migrating(self) -> Iterator[sa.Connection]:
        with self.long_transaction() as connection:
            if (encoding := connection.scalar(sa.text("SHOW server_encoding"))) not in ("UTF8", "SQL_ASCII"):
                raise StoreError(f"{self.name} has the encoding {encoding}; create the database with UTF8.")
            # Instances that start together take turns.
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            yield connection

    def _damaged(self, cause: str) -> StoreError:
        return StoreError(f"{self.name} holds damaged data ({cause}); restore it from a backup.")
