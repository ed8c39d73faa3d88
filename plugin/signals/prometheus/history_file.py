"""History on disk: one NumPy archive, written whole and then renamed into place."""

import hashlib
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from pydantic import TypeAdapter

from connectors.atomic_write import replacing
from connectors.endpoint import Endpoint
from connectors.frame import Signal
from plugin.config import Settings
from plugin.signals.prometheus.history import NEVER, History, Track
from plugin.signals.prometheus.remembered import Remembered

VERSION = 1
_SIGNALS = TypeAdapter(list[Signal])
_REMEMBERED = TypeAdapter(Remembered)


def fingerprint_of(endpoint: Endpoint, settings: Settings) -> str:
    """A hash of the server, the tenant and the settings that decide which signals a history holds."""
    tenant = sorted(
        (name.lower(), value)
        for name, value in endpoint.headers.items()
        if "org" in name.lower() or "tenant" in name.lower()
    )
    identity = (endpoint.url, tenant, settings.group_by, settings.signals.exclude)
    return hashlib.sha256(repr(identity).encode()).hexdigest()


def save_history(
    history: History, path: Path, fingerprint: str, remembered: Remembered | None = None
) -> None:
    """`fingerprint` stands for the server and the settings that gave these signals. Raises OSError."""
    with history.lock:
        times = history.times
        slots = [history.slots[time] for time in times.tolist()]
        tracks = [
            (
                key,
                list(t.signals),
                list(t.since),
                sorted(t.missed),
                t.values[:, slots],
                t.asked_at[slots],
            )
            for key, t in history.tracks.items()
        ]
    index = [
        {"key": key, "signals": _SIGNALS.dump_python(signals, mode="json"), "since": since, "missed": missed}
        for key, signals, since, missed, _, _ in tracks
    ]
    plan = _REMEMBERED.dump_python(remembered or Remembered(), mode="json")
    header = orjson.dumps({"version": VERSION, "fingerprint": fingerprint, "tracks": index, "plan": plan})
    arrays: dict[str, Any] = {"header": np.frombuffer(header, dtype=np.uint8), "times": times}
    for at, (*_, values, asked_at) in enumerate(tracks):
        arrays |= {f"values{at}": values, f"asked{at}": asked_at}
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft, draft.open("wb") as out:
        np.savez(out, allow_pickle=False, **arrays)


def load_history(
    history: History, path: Path, fingerprint: str, remember: Callable[[Remembered], None] = lambda _: None
) -> str:
    """Returns why the file was not used, if there is one. It is only a cache: Prometheus has it all.

    `remember` gets what was saved of the plan, which is nothing in an older file.
    """
    try:
        with path.open("rb") as source, np.load(source, allow_pickle=False) as archive:
            header = orjson.loads(archive["header"].tobytes())
            if header["version"] != VERSION:
                return "it was written by another version"
            if header["fingerprint"] != fingerprint:
                return "it is from another server or other settings"
            remembered = _REMEMBERED.validate_python(header.get("plan", {}))
            times, tracks = archive["times"], {}
            for at, entry in enumerate(header["tracks"]):
                signals = _SIGNALS.validate_python(entry["signals"])
                tracks[entry["key"]] = Track(
                    archive[f"values{at}"].reshape(len(signals), len(times)),
                    archive[f"asked{at}"].reshape(len(times)),
                    signals,
                    [NEVER if since is None else since for since in entry["since"]],
                    {signal.id: row for row, signal in enumerate(signals)},
                    set(entry["missed"]),
                )
    except FileNotFoundError:
        return ""
    except (OSError, EOFError, ValueError, LookupError, TypeError, NotImplementedError, zipfile.BadZipFile):
        # zipfile takes a damaged header for a compression method or a version that it does not support.
        return "it is damaged"
    history.restore(times, tracks)
    remember(remembered)
    return ""
