"""Connections to PostgreSQL, on which no transaction can hang and no message shows the password."""

import os
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import sqlalchemy as sa

from connectors.endpoint import Secret
from plugin.config.database import SCHEMES
from plugin.store.database import StoreError

_DEFAULTS = {"connect_timeout": "3", "application_name": "foreshock"}
_POOL_SECONDS = 3
# The server ends a frozen instance's transaction after this, which frees its locks before its lease is over.
_IDLE_SECONDS = 5
# For the transaction and not the session, which a pooler may share with others.
_SET_LIMITS = sa.text(
    "SELECT set_config('statement_timeout', :statement, true),"
    " set_config('idle_in_transaction_session_timeout', :idle, true)"
)


class Postgres:
    """A pool of at most `size` connections. Safe to share between threads."""

    def __init__(self, url: Secret, size: int) -> None:
        self._url = url
        given = _parameters(url)
        address = ":".join(filter(None, (given.get("host", "localhost"), given.get("port"))))
        self.name = f"PostgreSQL at {address}/{given.get('dbname', '')}".rstrip("/")
        self._engine = sa.create_engine(
            "postgresql+psycopg://",
            creator=self._connect,
            pool_size=size,
            max_overflow=0,
            pool_timeout=_POOL_SECONDS,
            isolation_level="READ COMMITTED",
            use_native_hstore=False,
        )

    def close(self) -> None:
        self._engine.dispose()

    def describe(self) -> tuple[str, bool]:
        """The server's version, and whether the account may create tables. Raises StoreError."""
        query = "SELECT current_setting('server_version'), has_schema_privilege(current_schema(), 'CREATE')"
        with self.transaction(_IDLE_SECONDS) as connection:
            version, may_create = connection.execute(sa.text(query)).one()
        return version.split()[0], bool(may_create)

    @contextmanager
    def transaction(self, seconds: float) -> Iterator[sa.Connection]:
        """Yields a transaction that ends within `seconds`, or with 0 has no deadline. Raises StoreError."""
        try:
            with ExitStack() as stack:
                try:
                    connection = stack.enter_context(self._begun(seconds))
                except sa.exc.DBAPIError as error:
                    # The pool learns only now that the server has restarted.
                    if not error.connection_invalidated:
                        raise
                    connection = stack.enter_context(self._begun(seconds))
                yield connection
        except sa.exc.DBAPIError as error:
            cause = str(error.orig).partition("\n")[0].rpartition("failed: ")[2]
            raise StoreError(f"Cannot use {self.name}: {' '.join(cause.split()).rstrip('.')}.") from None
        except sa.exc.TimeoutError:
            raise StoreError(f"Cannot use {self.name}: it is too slow.") from None

    @contextmanager
    def _begun(self, seconds: float) -> Iterator[sa.Connection]:
        limits = {"statement": f"{seconds * 1000:.0f}", "idle": f"{_IDLE_SECONDS if seconds else 0}s"}
        with self._engine.connect() as connection, _cut_after(seconds, connection), connection.begin():
            connection.execute(_SET_LIMITS, limits)
            yield connection

    def _connect(self) -> Any:
        import psycopg

        parameters = _DEFAULTS | _parameters(self._url) | {"client_encoding": "utf8"}
        return psycopg.connect(psycopg.conninfo.make_conninfo("", **parameters), prepare_threshold=None)


@contextmanager
def _cut_after(seconds: float, connection: sa.Connection) -> Iterator[None]:
    """Shuts the connection's socket if the block outlasts `seconds`.

    A server that hangs enforces no timeout, and the driver has none.
    """

    def cut() -> None:
        with suppress(OSError):
            line.shutdown(socket.SHUT_RDWR)

    with socket.socket(fileno=os.dup(connection.connection.fileno())) as line:
        # A second later than the server, whose own message says more.
        timer = threading.Timer(seconds + 1, cut)
        timer.daemon = True
        if seconds:
            timer.start()
        try:
            yield
        finally:
            timer.cancel()


def _parameters(url: Secret) -> dict[str, str]:
    try:
        import psycopg
    except ImportError:
        raise StoreError("database.url needs the extra: install foreshock[postgresql].") from None
    text, parameters = url.read(), None
    # The driver's own complaint would quote the URL.
    with suppress(psycopg.Error, UnicodeError):
        parameters = {name: str(value) for name, value in psycopg.conninfo.conninfo_to_dict(text).items()}
    # After a bare @ or / in a password, the rest of it is taken for one of these, which messages show.
    if (
        parameters is None
        or not text.startswith(SCHEMES)
        or any("@" in parameters.get(name, "") for name in ("host", "port", "dbname"))
    ):
        raise StoreError(
            "The database's URL is not of the form postgresql://USER:PASSWORD@HOST:PORT/NAME; "
            "in a password, write @ as %40, / as %2F and % as %25."
        )
    return parameters
