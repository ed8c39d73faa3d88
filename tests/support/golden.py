"""Pins what users read. `UPDATE_GOLDEN=1 make test` rewrites the files, to be reviewed as a diff."""

import os
from pathlib import Path


def assert_golden(text, path: Path):
    if os.environ.get("UPDATE_GOLDEN"):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    assert text == path.read_text(encoding="utf-8")
