"""An incident in a file: all that an analysis saw, so that it gives the same answer offline."""

import base64
import gzip
import hashlib
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from connectors.atomic_write import replacing
from connectors.errors import InputError
from connectors.files.limits import MAX_BYTES
from connectors.files.open import Document, load
from connectors.frame import Frame, Signal
from plugin import catalog
from plugin.config import Settings
from plugin.signals.files.columns import Columns
from plugin.signals.files.source import (
    load_documents,
    observe_documents,
    spelled_as_in,
    watch,
    with_components,
)
from plugin.signals.observation import Observation, Threshold
from plugin.system.model import System
from plugin.system.survey import Surveyor

VERSION = 2
_MARK = re.compile(r'"foreshock_incident"\s*:\s*(\d{1,9})')


class _Saved(BaseModel):
    """The file's content. A new field needs a default; any other change needs a new version.

    Version 2 added `system`, and each signal's meaning, call and replica.
    """

    foreshock_incident: Literal[1, 2]
    start: float
    end: float
    alert: str | None
    group_by: tuple[str, ...]
    analysis: dict[str, Any]
    """The settings of that section."""
    selection: str
    """A digest of the settings that chose signals and thresholds."""
    symptoms: tuple[str, ...]
    thresholds: dict[str, Threshold]
    topology: tuple[tuple[str, str], ...]
    """Each component and what it depends on. From version 2 on it repeats the system's map."""
    system: System = System()
    notes: tuple[str, ...]
    signals: tuple[Signal, ...]
    times: list[float]
    values: str
    """Base64 of little-endian doubles, signal after signal: exact, and NaN has a spelling."""
    unknown: str
    """Base64 of a bit for each value."""


def save_incident(
    path: Path,
    observation: Observation,
    start: float,
    end: float,
    settings: Settings,
    alert: str | None = None,
) -> None:
    """Writes JSON, gzipped if the name ends in .gz. It replaces nothing but an earlier saved incident."""
    frame = observation.frame
    saved = _Saved(
        foreshock_incident=2,
        start=start,
        end=end,
        alert=alert,
        group_by=settings.group_by,
        analysis=settings.analysis.model_dump(mode="json"),
        selection=_selection(settings),
        symptoms=observation.symptoms,
        thresholds=dict(observation.thresholds),
        topology=tuple(dict.fromkeys((edge.source, edge.target) for edge in observation.system.map)),
        system=observation.system,
        notes=frame.notes,
        signals=tuple(replace(signal, labels=dict(signal.labels)) for signal in frame.signals),
        times=frame.times.tolist(),
        values=base64.b64encode(frame.values.astype("<f8").tobytes()).decode(),
        unknown=base64.b64encode(np.packbits(frame.unknown).tobytes()).decode(),
    )
    data = saved.model_dump_json().encode()
    if len(data) > MAX_BYTES:
        raise InputError(
            f"--save: the incident exceeds {MAX_BYTES >> 20} MiB; analyse fewer signals or less history."
        )
    try:
        _write(path, gzip.compress(data, compresslevel=3, mtime=0) if path.suffix == ".gz" else data)
    except OSError as error:
        raise InputError(f"--save: cannot write {path}: {error.strerror}.") from None


def _selection(settings: Settings) -> str:
    return hashlib.sha256(settings.model_dump_json(include={"rules", "signals"}).encode()).hexdigest()[:16]


def _write(path: Path, data: bytes) -> None:
    if path.exists() and not (path.is_file() and (path.stat().st_size == 0 or _holds_incident(path))):
        raise InputError(f"--save: {path} exists and is no saved incident; choose another name.")
    with replacing(path) as draft:
        draft.write_bytes(data)


def _holds_incident(path: Path) -> bool:
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as stream:
            return bool(_MARK.search(stream.read(100).decode(errors="replace")))
    except (gzip.BadGzipFile, EOFError):
        return False


def observe_files_or_saved(
    paths: Sequence[str],
    settings: Settings,
    *,
    start: float,
    end: float,
    alert: str | None = None,
    caution: Callable[[str], None] = lambda _: None,
) -> Observation:
    documents = load_documents(paths, settings)
    saved = [document for document in documents if _version(document) is not None]
    if not saved:
        return observe_documents(documents, settings, alert=alert, during=(start, end), caution=caution)
    if len(documents) > 1:
        raise InputError(f"{saved[0].name} is a saved incident, which is complete; give it alone.")
    return _restored(saved[0], settings, alert, (start, end))


def saved_interval(path: str) -> tuple[float, float] | None:
    """The start and end of a saved incident. None for any other file, and for a pipe, which is read once."""
    if not Path(path).is_file() or _version(document := load(path)) is None:
        return None
    saved, _ = _parsed(document)
    return saved.start, saved.end


def _version(document: Document) -> int | None:
    found = _MARK.search(document.text) if document.text[:100].lstrip().startswith("{") else None
    return int(found[1]) if found else None


def _parsed(document: Document) -> tuple[_Saved, Frame]:
    if (version := _version(document)) not in range(1, VERSION + 1):
        raise InputError(
            f"{document.name} is a saved incident of version {version}, and this Foreshock reads up to "
            f"version {VERSION}; upgrade Foreshock."
        )
    try:
        saved = _Saved.model_validate_json(document.text)
        return saved, _frame(saved)
    except (ValidationError, ValueError):
        raise InputError(
            f"{document.name} is a saved incident that is cut off or damaged; copy it again."
        ) from None


def _restored(
    document: Document, settings: Settings, alert: str | None, during: tuple[float, float]
) -> Observation:
    saved, frame = _parsed(document)
    now = settings.analysis.model_dump(mode="json")
    if changed := [
        f"analysis.{key}: {value}" for key, value in saved.analysis.items() if now.get(key, value) != value
    ]:
        frame = frame.noting(f"This incident was first analysed with other settings ({', '.join(changed)}).")
    if _selection(settings) not in (saved.selection, _selection(Settings())):
        frame = frame.noting(
            "A saved incident keeps the signals and thresholds that it had; other rules do not apply."
        )
    known = catalog.load(settings.signals.catalog)
    system = saved.system
    if saved.foreshock_incident == 1:
        surveyor = Surveyor(
            group_by=spelled_as_in(frame, saved.group_by), hints=saved.topology, catalog=known
        )
        frame, system = surveyor.survey(catalog.with_meanings(frame, known), start=saved.start)
    elif settings.signals.catalog:
        frame = catalog.with_meanings(frame, known)
    observation = Observation(frame, saved.thresholds, saved.symptoms, system)
    if alert not in (None, saved.alert):
        observation = _with_other_alert(observation, alert, during, saved.group_by, known)
    if settings.group_by not in ((), saved.group_by):
        observation = _regrouped(observation, settings.group_by, during[0], known)
    return observation


def _regrouped(
    observation: Observation, group_by: Sequence[str], start: float, known: catalog.Catalog
) -> Observation:
    """Groups the signals anew, and keeps the saved map and changes of components that stay whole."""
    frame = with_components(observation.frame, group_by, known=known)
    frame, found = Surveyor(group_by=spelled_as_in(frame, group_by), catalog=known).survey(frame, start=start)
    became = defaultdict(set)
    for old, new in zip(observation.frame.signals, frame.signals, strict=True):
        became[old.component].add(new.component)
    names, saved = {old: min(new) for old, new in became.items() if len(new) == 1}, observation.system
    edges = {
        replace(edge, source=names[edge.source], target=names[edge.target])
        for edge in saved.map
        if edge.source in names and edge.target in names and names[edge.source] != names[edge.target]
    }
    changes = [replace(c, component=names[c.component]) for c in saved.changes if c.component in names]
    changes += (c for c in found.changes if c.component not in names.values())
    system = replace(
        found, map=tuple(sorted({*found.map, *edges})), changes=tuple(sorted(changes, key=lambda c: c.at))
    )
    return replace(observation, frame=frame, system=system)


def _frame(saved: _Saved) -> Frame:
    times = np.array(saved.times, dtype=np.float64)
    shape = (len(saved.signals), len(times))
    values = np.frombuffer(base64.b64decode(saved.values, validate=True), dtype="<f8").reshape(shape)
    bits = np.unpackbits(np.frombuffer(base64.b64decode(saved.unknown, validate=True), dtype=np.uint8))
    if not (np.diff(times) > 0).all() or not ((times >= 0) & (times < 1e11)).all():
        raise ValueError("times must rise")
    unknown = bits[: values.size].astype(np.bool_).reshape(shape)
    return Frame(times, saved.signals, values.astype(np.float64), unknown, saved.notes)


def _with_other_alert(
    observation: Observation,
    alert: str | None,
    during: tuple[float, float],
    group_by: tuple[str, ...],
    known: catalog.Catalog,
) -> Observation:
    frame, aliases = observation.frame, observation.system.aliases
    columns = Columns(frame, {}, known)
    asked = watch(
        columns, [columns.column(row) for row in range(len(frame.signals))], Settings(), alert, during
    )
    placed = catalog.with_meanings(with_components(asked.frame, group_by, known=known), known)
    signals = tuple(
        frame.signals[frame.row_of[signal.id]]
        if signal.id in frame.row_of
        else replace(signal, component=aliases.get(signal.component, signal.component))
        for signal in placed.signals
    )
    thresholds = {**observation.thresholds, **asked.thresholds}
    return Observation(replace(asked.frame, signals=signals), thresholds, asked.symptoms, observation.system)
