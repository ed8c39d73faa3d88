"""Reads text as if it were a file, for the tests of every reader."""

import numpy as np

from connectors.files import ReadOptions
from connectors.files.frames import read_documents
from connectors.files.open import document_of
from plugin.config import Settings
from plugin.signals.files.source import observe_documents

T0 = 1_741_942_800
"""2025-03-14T09:00:00Z."""


def documents(*contents):
    names = ["in.csv"] if len(contents) == 1 else [f"in{n}.csv" for n in range(len(contents))]
    return [
        document_of(name, content.encode() if isinstance(content, str) else content)
        for name, content in zip(names, contents, strict=True)
    ]


def read(*contents, **options):
    return read_documents(documents(*contents), ReadOptions(**options)).frame


def observe(*contents, alert=None, during=None, **settings):
    return observe_documents(documents(*contents), Settings(**settings), alert=alert, during=during)


def series_of(frame):
    """Values by id, with None for NaN."""
    return {
        signal.id: [None if np.isnan(value) else value for value in row.tolist()]
        for signal, row in zip(frame.signals, frame.values, strict=True)
    }


def plain_csv(columns, step=60, start=T0):
    header = ",".join(["timestamp", *('"' + title.replace('"', '""') + '"' for title in columns)])
    rows = (
        ",".join([str(start + step * n), *("" if value is None else repr(float(value)) for value in row)])
        for n, row in enumerate(zip(*columns.values(), strict=True))
    )
    return "\n".join([header, *rows]) + "\n"
