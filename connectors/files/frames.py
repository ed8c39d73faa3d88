"""From documents to one frame: each is read by its form, and their series are joined."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from connectors.errors import InputError
from connectors.files import limits
from connectors.files.grid import LOOKBACK, on_one_grid
from connectors.files.joining import join
from connectors.files.open import Document
from connectors.files.options import ReadOptions
from connectors.files.series import Contents, Floats, shown
from connectors.frame import Frame, Signal

Accumulates = Callable[[Signal, Mapping[str, str], Floats], bool]
"""Whether a series is a counter, given the declared types and its values."""

_HTTP_HEAD = re.compile(r"(?:HTTP/[\d.]+ (\d{3})[^\n]*\n(?:[^\n]+\n)*+\n)+")
_PANEL = re.compile(r"(.+?)-data(-as-\w+)?-\d.*")


@dataclass(frozen=True)
class FileContents:
    frame: Frame
    types: Mapping[str, str]
    """What `# TYPE` lines declare, by family."""
    zoneless: list[str]
    """The files whose clock readings were taken as UTC because nothing named a zone."""
    panels: Mapping[str, str]
    """By id, the title of the panel that Grafana named a series' file after."""


# Values near the largest float overflow to Inf, which ends as unknown.
@np.errstate(all="ignore")
def read_documents(
    documents: Sequence[Document], options: ReadOptions, accumulates: Accumulates = lambda *_: False
) -> FileContents:
    files = [_contents(document, options) for document in documents]
    name = files[0].name if len(files) == 1 else "The set of files"
    empty = [file for file in files if all(np.isnan(one.values).all() for one in file.series)]
    if len(empty) == len(files):
        raise InputError(f"{name} holds no samples; export a query and a range that have data.")
    files = [file for file in files if all(file is not other for other in empty)]
    notes = [note for document in documents for note in document.notes]
    notes += [f"{file.name} holds no samples." for file in empty]
    types = {family: kind for file in files for family, kind in file.types.items()}
    limits.check_size(name, max(len(file.series) for file in files))

    joined = Contents(name)
    sources = join(files, joined)
    # Several files may each have been exported at a step of their own.
    lookback = LOOKBACK if len(files) == 1 else np.inf
    grid = on_one_grid(name, joined.series, lambda one: accumulates(one.signal, types, one.values), lookback)
    infinite = np.isinf(grid.values)
    grid.values[infinite] = np.nan
    missing = np.isnan(grid.values)
    unknown = missing & (infinite | grid.unseen | (missing & ~infinite).all(axis=0))
    if len(files) > 1:
        covered = np.array([_covered(file, grid.times) for file in files])
        for row, own in enumerate(sources):
            unknown[row] |= missing[row] & ~covered[own].any(axis=0)

    notes += [note for file in files for note in file.notes]
    if disputed := joined.disputed + sum(file.disputed for file in files):
        notes.append(
            f"{disputed:,} points are given more than once with different values; each is their mean."
        )
    signals = tuple(one.signal for one in joined.series)
    frame = Frame(grid.times, signals, grid.values, unknown).noting(*notes)
    titles = [_PANEL.fullmatch(PurePath(file.name).name) for file in files]
    panels = {
        one.id: title[1] for one, own in zip(signals, sources, strict=True) if (title := titles[own[0]])
    }
    return FileContents(frame, types, [file.name for file in files if file.zoneless], panels)


def _contents(document: Document, options: ReadOptions) -> Contents:
    # Only now, because pandas takes a while to import, and a saved incident does without.
    from connectors.files.prometheus.exposition import is_exposition, read_exposition
    from connectors.files.prometheus.replies import is_json, read_json
    from connectors.files.tables.csv_files import read_csv

    # What `curl -i` saves.
    if head := _HTTP_HEAD.match(document.text):
        document = replace(document, text=document.text[head.end() :])
        if head[1] != "200" and not is_json(document.text):
            raise InputError(
                f"{document.name} is a saved error reply (HTTP {head[1]}); fetch the data again."
            )
    start = document.text[:2000].lstrip()
    if re.match(r"<[!?a-zA-Z]", start):
        title = re.search(r"<title>([^<]+)", start, re.IGNORECASE)
        raise InputError(
            f"{document.name} is a web page or XML{f' titled {shown(title[1].strip())}' if title else ''}, "
            "perhaps a saved login or error page; export the data as CSV or JSON."
        )
    if is_json(document.text):
        return read_json(document, options)
    if is_exposition(document.text):
        return read_exposition(document)
    return read_csv(document, options)


def _covered(file: Contents, grid: Floats) -> NDArray[np.bool_]:
    """The rows about which a file says anything."""
    times = np.unique(np.concatenate([one.times[~np.isnan(one.values)] for one in file.series]))
    step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    last = np.searchsorted(times, grid, "right") - 1
    age = grid - times[last]
    covered: NDArray[np.bool_] = (last >= 0) & ((age == 0) | (age < step))
    return covered
