"""Model files: a zip of `model.json` and the ONNX forecaster. Nothing in one is unpickled."""

import json
import zipfile
import zlib
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from connectors.atomic_write import replacing
from connectors.errors import InputError
from connectors.frame import Signal
from detectors.prolego.model import HOURS, Forecaster, NormalLimits, Predictor, Validation
from detectors.prolego.scoring import score_latest

FORMAT = 1
_DESCRIPTION, _NETWORK = "model.json", "forecaster.onnx"
# A model of 1,000 signals takes 5 MB. Anything near this is something else, and is not unpacked.
_LARGEST_MEMBER = 100_000_000
_LONGEST_HORIZON = 1_000
_SIGNALS, _VALIDATION = TypeAdapter(tuple[Signal, ...]), TypeAdapter(Validation)


@dataclass(frozen=True, eq=False)
class StoredPredictor:
    signals: tuple[Signal, ...]
    """In the order of the predictor's rows."""
    predictor: Predictor
    wanted_lead: float | None = None
    """The lead time that was asked for; a short history shortens the forecaster's. Older files lack it."""


def save_model(model: StoredPredictor, path: Path) -> None:
    """Writes the model atomically: a crash leaves the old file or the new one. Raises InputError."""
    predictor = model.predictor
    description = {
        "format": FORMAT,
        "trained_from": predictor.trained_from,
        "trained_until": predictor.trained_until,
        "false_warnings_per_day": predictor.validation.false_warnings_per_day,
        "validation": asdict(predictor.validation),
        "signals": _SIGNALS.dump_python(model.signals, mode="json"),
        "forecaster": _plain(predictor.forecaster),
        "limits": _plain(predictor.limits),
        "wanted_lead": model.wanted_lead,
    }
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft, zipfile.ZipFile(draft, "w") as archive:
            # A ZipInfo has no date, so the same model gives the same bytes.
            archive.writestr(zipfile.ZipInfo(_DESCRIPTION), json.dumps(description, indent=1))
            archive.writestr(zipfile.ZipInfo(_NETWORK), predictor.forecaster.network)
    except OSError as error:
        raise InputError(f"Cannot write the model to {path}: {error.strerror}.") from None


def load_model(path: Path) -> StoredPredictor:
    try:
        with zipfile.ZipFile(path) as archive:
            if any(member.file_size > _LARGEST_MEMBER for member in archive.infolist()):
                raise ValueError("too large")
            description, network = json.loads(archive.read(_DESCRIPTION)), archive.read(_NETWORK)
        if description["format"] != FORMAT:
            raise InputError(
                f"The model {path} has format {description['format']}, and this Foreshock reads {FORMAT}; "
                "train it again."
            )
        return _model(description, network)
    except OSError as error:
        raise InputError(f"Cannot read the model {path}: {error.strerror}.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, TypeError, ValueError):
        raise InputError(f"{path} is damaged or is no Foreshock model; train it again.") from None


def _plain(record: Forecaster | NormalLimits) -> dict[str, object]:
    """Returns the record's fields for JSON. Infinity, which leaves a limit open, is written as text."""
    return {
        name: [number if np.isfinite(number) else str(number) for number in value.ravel().tolist()]
        if isinstance(value, np.ndarray)
        else value
        for name, value in vars(record).items()
        if name != "network"
    }


def _model(description: Any, network: bytes) -> StoredPredictor:
    signals, stored = _SIGNALS.validate_python(description["signals"]), description["forecaster"]

    def numbers(plain: Any, shape: tuple[int, ...] = (len(signals),)) -> Any:
        return np.array([float(number) for number in plain]).reshape(shape)

    step, spacing = float(stored["step"]), float(stored["spacing"])
    window, horizon = int(stored["window"]), int(stored["horizon"])
    if not (
        signals and 0 < spacing <= step < np.inf and 0 < horizon <= _LONGEST_HORIZON and window == 2 * horizon
    ):
        raise ValueError("no such forecaster")
    arrays = (numbers(stored[name]) for name in ("holds", "centre", "scale", "worse"))
    holds, centre, scale, worse = arrays
    forecaster = Forecaster(
        step, spacing, window, horizon, holds, centre, scale, worse, bool(stored["knows_clock"]), network
    )
    by_hour = (HOURS, len(signals))
    shapes = {"sample": (2,), "lowest_by_hour": by_hour, "highest_by_hour": by_hour}
    limits = {
        field.name: numbers(description["limits"][field.name], shapes.get(field.name, (len(signals),)))
        for field in fields(NormalLimits)
    }
    predictor = Predictor(
        forecaster,
        NormalLimits(**limits),
        _VALIDATION.validate_python(description["validation"]),
        float(description["trained_from"]),
        float(description["trained_until"]),
    )
    try:
        score_latest(predictor, np.zeros(forecaster.context), np.zeros((len(signals), forecaster.context)))
    except Exception as error:  # onnxruntime's errors have no base of their own.
        raise ValueError("the network does not fit") from error
    wanted_lead = description.get("wanted_lead")
    return StoredPredictor(signals, predictor, None if wanted_lead is None else float(wanted_lead))
