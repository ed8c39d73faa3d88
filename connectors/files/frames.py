"""From documents to one frame: each is read by its form, and their series are joined."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from connectors.errors import InputError, shown
from connectors.files.grid import LOOKBACK, on_one_grid
from connectors.files.joining import join
from connectors.files.open import Document
from connectors.files.options import ReadOptions
from connectors.files.series import Contents, Floats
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
    """The series of all the documents on one grid. Series that `accumulates` are interpolated, not held."""
    files = [_contents(document, options) for document in documents]
    joined = Contents(files[0].name if len(files) == 1 else "The set of files")
    full = [file for file in files if any(len(one.sampled) for one in file.series)]
    if not full:
        raise InputError(f"{joined.name} holds no samples; export a query and a range that have data.")
    types = {family: kind for file in full for family, kind in file.types.items()}
    sources = join(full, joined)
    # Several files may each have been exported at a step of their own.
    lookback = LOOKBACK if len(full) == 1 else np.inf
    grid = on_one_grid(joined, lambda one: accumulates(one.signal, types, one.values), lookback)
    times, values, unknown = grid
    missing, infinite = np.isnan(values), np.isinf(values)
    unknown |= infinite | missing.all(axis=0)
    values[infinite] = np.nan
    if len(full) > 1:
        covered = {file.name: _covered(file, times) for file in full}
        unknown |= missing & ~np.array([np.any([covered[file] for file in own], axis=0) for own in sources])

    notes = [note for document in documents for note in document.notes]
    notes += [f"{file.name} holds no samples." for file in files if file not in full]
    notes += [note for file in full for note in file.notes]
    if disputed := sum(file.disputed for file in (joined, *full)):
        notes.append(
            f"{disputed:,} points are given more than once with different values; each is their mean."
        )
    frame = Frame(times, tuple(one.signal for one in joined.series), values, unknown).noting(*notes)
    titles = {file.name: found[1] for file in full if (found := _PANEL.fullmatch(PurePath(file.name).name))}
    firsts = zip(frame.signals, sources, strict=True)
    panels = {signal.id: titles[own[0]] for signal, own in firsts if own[0] in titles}
    return FileContents(frame, types, [file.name for file in full if file.zoneless], panels)


def _contents(document: Document, options: ReadOptions) -> Contents:
    # Only now, because pandas takes a while to import, and a saved incident does without.
    from connectors.files.prometheus.exposition import is_exposition, read_exposition
    from connectors.files.prometheus.replies import JSON_START, read_json
    from connectors.files.tables.csv_files import read_csv

    # What `curl -i` saves.
    if head := _HTTP_HEAD.match(document.text):
        document = replace(document, text=document.text[head.end() :])
        if head[1] != "200" and not JSON_START.match(document.text):
            raise InputError(f"{document.name} is a saved error reply (HTTP {head[1]}); fetch it again.")
    start = document.text[:2000].lstrip()
    if re.match(r"<[!?a-zA-Z]", start):
        title = re.search(r"<title>([^<]+)", start, re.IGNORECASE)
        raise InputError(
            f"{document.name} is a web page or XML{f' titled {shown(title[1].strip())}' if title else ''}, "
            "perhaps a saved login or error page; export the data as CSV or JSON."
        )
    if JSON_START.match(document.text):
        return read_json(document, options)
    if is_exposition(document.text):
        return read_exposition(document)
    return read_csv(document, options)


def _covered(file: Contents, grid: Floats) -> NDArray[np.bool_]:
    """The rows about which a file says anything."""
    times = np.unique(np.concatenate([one.sampled for one in file.series]))
    step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    last = np.searchsorted(times, grid, "right") - 1
    age = grid - times[last]
    return np.asarray((last >= 0) & ((age == 0) | (age < step)))
