"""Writes a file so that a reader, or a restart, finds the old one or the new one and never half of either."""

import glob
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_SUFFIX = ".draft"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft to write, which takes the place of `path` unless the block raises. Raises OSError."""
    prefix = f".{path.name[:100]}-"
    for left_by_a_crash in path.parent.glob(f"{glob.escape(prefix)}*{_SUFFIX}"):
        shutil.rmtree(left_by_a_crash, ignore_errors=True)
    # On the same file system, so that the rename is atomic, and out of sight of a pattern such as `*.yml`.
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=prefix, suffix=_SUFFIX) as folder:
        draft = Path(folder, path.name)
        yield draft
        with draft.open("rb") as written:
            os.fsync(written.fileno())
        draft.replace(path)
