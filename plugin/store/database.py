"""The store, in SQLite, holding JSON that the layers above define. Every write is one transaction.

`shared.py` runs the same queries and migrations on PostgreSQL.
"""

import secrets
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypedDict, Unpack

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy.dialects import postgresql, sqlite

from connectors.errors import InputError
from plugin.store.tables import changes, documents, incidents

FILE_NAME = "foreshock.db"
_BUSY_SECONDS = 10
_MOST_SEARCH_WORDS = 20
_NOT_MERGED = incidents.c.merged_into.is_(None)


class StoreError(InputError):
    """The database cannot be read or written. What it held is untouched."""


@dataclass(frozen=True)
class IncidentRow:
    id: str
    started_at: float
    ended_at: float | None
    merged_into: str | None
    feedback: str | None
    summary: str
    words: str
    """What a search looks in."""
    precedent: str | None
    body: str


class IncidentFilter(TypedDict, total=False):
    """Which incidents to list. A key that is left out, or None, lets all through."""

    is_open: bool | None
    active_since: float | None
    """Keeps those that were still open at that time, or began later."""
    started_until: float | None
    text: str
    """Each of its words must occur in an alert's labels, a suspect, the feedback, the id or the date."""


class Store:
    """Opens the database in `folder`, checking and migrating it. Safe to share between threads."""

    _OTHERWISE = "give another --data"

    def __init__(self, folder: Path) -> None:
        self.file = folder / FILE_NAME
        self.name = f"The database {self.file}"
        url = sa.URL.create("sqlite", database=str(self.file))
        self._engine = sa.create_engine(url, connect_args={"timeout": _BUSY_SECONDS, "isolation_level": None})
        sa.event.listen(self._engine, "connect", _prepare)
        # Left to itself, the driver commits before each schema change, and a migration could stop half way.
        sa.event.listen(self._engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
        try:
            self._migrate()
        except StoreError:
            self.close()
            raise

    @property
    def for_leader(self) -> "Store":
        """The store for what only the leader may write. With SQLite there is no other instance."""
        return self

    def close(self) -> None:
        self._engine.dispose()

    def save_incident(self, row: IncidentRow) -> None:
        values = incident_values(row)
        with self._writing() as connection:
            upsert(connection, incidents, values)

    def incident(self, incident_id: str) -> str | None:
        return next(iter(self._bodies(_is(incidents.c.id, incident_id))), None)

    def open_incidents(self) -> list[str]:
        return self._bodies(incidents.c.ended_at.is_(None))

    def incident_ids(self) -> set[str]:
        return set(self._texts(sa.select(incidents.c.id)))

    def precedents(self, limit: int) -> list[str]:
        """Returns the JSON of what is remembered of the newest `limit` incidents, newest first."""
        query = sa.select(incidents.c.precedent).where(incidents.c.precedent.is_not(None))
        return self._texts(query.order_by(incidents.c.started_at.desc()).limit(limit))

    def summaries(self, limit: int, offset: int = 0, **wanted: Unpack[IncidentFilter]) -> list[str]:
        """Returns the JSON of matching incidents' summaries, newest first, without merged incidents."""
        query = sa.select(incidents.c.summary).where(_NOT_MERGED)
        if (is_open := wanted.get("is_open")) is not None:
            query = query.where(incidents.c.ended_at.is_(None) == is_open)
        if (active_since := wanted.get("active_since")) is not None:
            query = query.where(incidents.c.ended_at.is_(None) | (incidents.c.ended_at >= active_since))
        if (started_until := wanted.get("started_until")) is not None:
            query = query.where(incidents.c.started_at <= started_until)
        for word in _folded(wanted.get("text", "")).split()[:_MOST_SEARCH_WORDS]:
            query = query.where(incidents.c.words.contains(word, autoescape=True))
        newest_first = query.order_by(incidents.c.started_at.desc(), incidents.c.id)
        return self._texts(newest_first.limit(limit).offset(offset))

    def feedback_counts(self) -> dict[str, int]:
        query = sa.select(incidents.c.feedback, sa.func.count()).where(_NOT_MERGED)
        with self._transaction() as connection:
            counted = connection.execute(query.group_by(incidents.c.feedback))
            return {feedback: count for feedback, count in counted if feedback}

    def prune(self, ended_before: float) -> int:
        """Deletes old incidents with their documents, and says how many.

        One that was merged stays for as long as the incident that its link leads to.
        """
        target = incidents.alias("target")
        leads_somewhere = sa.exists().where(target.c.id == incidents.c.merged_into)
        old = incidents.delete().where(incidents.c.ended_at < ended_before, ~leads_somewhere)
        deleted = 0
        with self._writing() as connection:
            while count := connection.execute(old).rowcount:
                deleted += count
        return deleted

    def save_change(self, key: str, at: float, body: str, *, keep: int) -> None:
        """Stores a change, and deletes all but the newest `keep`."""
        surplus = sa.select(changes.c.key).order_by(changes.c.at.desc(), changes.c.key.desc()).offset(keep)
        with self._writing() as connection:
            upsert(connection, changes, {"key": key, "at": at, "body": body, "stamp": new_stamp()})
            connection.execute(changes.delete().where(changes.c.key.in_(surplus)))

    def changes(self) -> dict[str, str]:
        with self._transaction() as connection:
            return {row.key: row.body for row in connection.execute(sa.select(changes))}

    def prune_changes(self, before: float) -> None:
        with self._writing() as connection:
            connection.execute(changes.delete().where(changes.c.at < before))

    def put(self, kind: str, key: str, body: str, *, incident_id: str | None = None) -> None:
        """Stores a JSON document, which carries its own version. It is deleted with its incident."""
        with self._writing() as connection:
            upsert(
                connection, documents, {"kind": kind, "key": key, "incident_id": incident_id, "body": body}
            )

    def get(self, kind: str, key: str) -> str | None:
        query = sa.select(documents.c.body).where(documents.c.kind == kind, _is(documents.c.key, key))
        return next(iter(self._texts(query)), None)

    def all(self, kind: str) -> dict[str, str]:
        query = sa.select(documents.c.key, documents.c.body).where(documents.c.kind == kind)
        with self._transaction() as connection:
            return {row.key: row.body for row in connection.execute(query.order_by(documents.c.key))}

    def delete(self, kind: str, key: str) -> None:
        with self._writing() as connection:
            connection.execute(documents.delete().where(documents.c.kind == kind, documents.c.key == key))

    def rows(self, table: sa.Table) -> Iterator[Mapping[str, Any]]:
        """Every row as it is stored, one at a time."""
        with self._transaction() as connection:
            yield from (row._asdict() for row in connection.execute(sa.select(table)))

    def _texts(self, query: sa.Select[Any]) -> list[str]:
        with self._transaction() as connection:
            return list(connection.scalars(query))

    def _bodies(self, condition: sa.ColumnElement[bool]) -> list[str]:
        query = sa.select(incidents.c.body, incidents.c.compressed).where(condition)
        with self._transaction() as connection:
            rows = connection.execute(query).all()
        try:
            return [zlib.decompress(row.compressed).decode() if row.compressed else row.body for row in rows]
        except zlib.error:
            raise self._damaged("malformed incident") from None

    def _transaction(self) -> AbstractContextManager[sa.Connection]:
        return self._in_sqlite()

    def _writing(self) -> AbstractContextManager[sa.Connection]:
        return self._transaction()

    @contextmanager
    def _migrating(self) -> Iterator[sa.Connection]:
        with self._transaction() as connection:
            if (problem := connection.exec_driver_sql("PRAGMA quick_check(1)").scalar()) != "ok":
                raise self._damaged(f"malformed: {' '.join(str(problem).split())}")
            yield connection

    @contextmanager
    def _in_sqlite(self) -> Iterator[sa.Connection]:
        try:
            with self._engine.begin() as connection:
                yield connection
        except sa.exc.DBAPIError as error:
            raise self._explained(error.orig) from None

    def _explained(self, cause: BaseException | None) -> StoreError:
        """Returns the error for one of SQLite's, with what to do about it."""
        # The low byte is the primary result code.
        code = getattr(cause, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            return self._damaged(str(cause))
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            return StoreError(f"Cannot write to {self.file}: the disk is full or failing; free some space.")
        return StoreError(f"Cannot use the database {self.file}: {cause}.")

    def _damaged(self, cause: str) -> StoreError:
        return StoreError(
            f"The database {self.file} is damaged ({cause}); restore it, or move it away to start anew."
        )

    def _migrate(self) -> None:
        config = Config()
        config.set_main_option(
            "script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%")
        )
        known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
        with self._migrating() as connection:
            version = MigrationContext.configure(connection).get_current_revision()
            if version and version not in known:
                raise StoreError(
                    f"{self.name} has format {version}, from a newer Foreshock; "
                    f"upgrade Foreshock, or {self._OTHERWISE}."
                )
            config.attributes["connection"] = connection
            command.upgrade(config, "head")


def incident_values(row: IncidentRow) -> dict[str, Any]:
    stored = {"body": "", "compressed": zlib.compress(row.body.encode()), "words": _folded(row.words)}
    return asdict(row) | stored


def new_stamp() -> int:
    return secrets.randbits(31)


def upsert(
    connection: sa.Connection,
    table: sa.Table,
    row: dict[str, Any],
    replace_if: sa.ColumnElement[bool] | None = None,
) -> bool:
    """Inserts the row, or replaces the one with its key if that meets `replace_if`.

    Returns whether it wrote.
    """
    insert: Any = sqlite.insert if connection.dialect.name == "sqlite" else postgresql.insert
    statement = insert(table).values(row)
    update = {name: statement.excluded[name] for name in row}
    statement = statement.on_conflict_do_update(
        index_elements=table.primary_key, set_=update, where=replace_if
    )
    return bool(connection.execute(statement.execution_options(preserve_rowcount=True)).rowcount)


def _is(column: sa.Column[str], name: str) -> sa.ColumnElement[bool]:
    """Returns the condition `column == name`, or false for a name with a NUL.

    A name from a URL may hold one, which PostgreSQL would refuse.
    """
    return sa.false() if "\0" in name else column == name


def _folded(text: str) -> str:
    """Returns the text in lower case and without NULs, since databases differ in how they match both."""
    return text.casefold().replace("\0", " ")


def _prepare(connection: Any, _record: object) -> None:
    # With a write-ahead log, the pages never wait for a write.
    connection.execute("PRAGMA journal_mode=WAL")
    connection.execute("PRAGMA foreign_keys=ON")
