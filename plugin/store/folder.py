"""The data folder, which has one writer at a time."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from connectors.errors import InputError

LOCK_FILE, MODEL_FILE = "lock", "predictor.zip"


@contextmanager
def own_folder(folder: Path) -> Iterator[Path]:
    """Creates and locks the folder. The kernel frees the lock however the process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / LOCK_FILE).open("a")
    except OSError as error:
        raise InputError(f"Cannot use the data folder {folder}: {error.strerror}; see --data.") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another Foreshock is using {folder}; stop it, or give another --data."
            ) from None
        yield folder
