"""Copies a data folder into PostgreSQL, and changes nothing in the folder."""

import fcntl
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from plugin.store.database import FILE_NAME, Store, StoreError, new_stamp, upsert
from plugin.store.folder import LOCK_FILE, MODEL_FILE
from plugin.store.shared import SharedStore
from plugin.store.tables import changes, documents, files, incidents


@dataclass(frozen=True)
class Transfer:
    copied: dict[str, int]
    """The number of rows, by table."""
    already_there: int
    """Rows whose key the database had, and which it keeps as they were."""
    folder_in_use: bool


def copy_folder(folder: Path, target: SharedStore) -> Transfer:
    """Copies everything in one transaction, or nothing. Raises StoreError."""
    if not (folder / FILE_NAME).is_file():
        raise StoreError(f"There is no {FILE_NAME} in {folder}; give the service's data folder as --data.")
    with tempfile.TemporaryDirectory() as scratch:
        try:
            in_use = _snapshot(folder, Path(scratch))
            model = (folder / MODEL_FILE).read_bytes() if (folder / MODEL_FILE).exists() else None
        except (OSError, sqlite3.Error) as error:
            raise StoreError(f"Cannot copy {folder}: {error}.") from None
        try:
            # This migrates the snapshot, so the folder may be of any earlier release.
            source = Store(Path(scratch))
        except StoreError as error:
            raise StoreError(str(error).replace(scratch, str(folder))) from None
        with closing(source), target.long_transaction() as connection:
            written = {
                table.name: _insert(connection, table, source.rows(table))
                for table in (incidents, changes, documents)
            }
            models = [{"name": MODEL_FILE, "stamp": new_stamp(), "content": model}] if model else []
            written[files.name] = _insert(connection, files, models)
    copied = {name: sum(rows) for name, rows in written.items()}
    return Transfer(copied, sum(rows.count(False) for rows in written.values()), in_use)


def _insert(connection: sa.Connection, table: sa.Table, rows: Iterable[Mapping[str, Any]]) -> list[bool]:
    """Inserts the rows whose key is not there yet, and returns for each whether it was."""
    return [upsert(connection, table, dict(row), sa.false()) for row in rows]


def _snapshot(folder: Path, scratch: Path) -> bool:
    """Copies the folder's database into `scratch`, and returns whether a service is using it."""
    with ExitStack() as stack:
        try:
            if (folder / LOCK_FILE).exists():
                fcntl.flock(stack.enter_context((folder / LOCK_FILE).open()), fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            live = sqlite3.connect(f"{(folder / FILE_NAME).absolute().as_uri()}?mode=ro", uri=True)
            with closing(live), closing(sqlite3.connect(scratch / FILE_NAME)) as snapshot:
                live.backup(snapshot)
            return True
        # SQLite would create files beside the database, even to read it. After a crash, its log holds data.
        for name in (FILE_NAME, f"{FILE_NAME}-wal"):
            if (folder / name).exists():
                shutil.copyfile(folder / name, scratch / name)
        return False
