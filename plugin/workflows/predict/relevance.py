"""Which signals a model may warn of, and how far each must move to be worth a warning."""

import math

from connectors.frame import Signal
from connectors.meaning import Meaning
from connectors.units import unit_of
from plugin.catalog import meaning_of
from plugin.signals.observation import Threshold

# Of the way from a signal's usual level to its limit.
_SHARE_OF_HEADROOM = 0.05
# By base unit. A smaller move troubles nobody, however unusual it is.
_LEAST_MOVE = {
    "ratio": 0.01,
    "seconds": 0.005,
    "seconds per second": 0.05,
    "cores": 0.05,
    "bytes": 16 * 2.0**20,
    "bytes per second": 100e3,
    "per second": 0.05,
}
_LEAST_USE = 0.1
"""Of a resource, where a signal is the share in use."""
_LEAST_COUNT = 3.0
"""Connections, descriptors, waiting messages."""
_RESTARTS = ("restarts", "oom")


def can_fail_slowly(meaning: Meaning) -> bool:
    """False for bookkeeping, an exporter's own process, and what comes in one step: changes and outages."""
    sudden = meaning.kind in ("change", "outage") and meaning.topic not in _RESTARTS
    return not (sudden or meaning.kind == "bookkeeping" or meaning.reporter)


def limit_of(meaning: Meaning, threshold: Threshold | None, way: int) -> float | None:
    """The first limit that a signal meets when it rises (`way` 1) or falls (-1): the user's or its own."""
    users = (threshold.above if way > 0 else threshold.below) if threshold else None
    own = meaning.limit if (meaning.worse or 1) == way else None
    known = [limit for limit in (users, own) if limit is not None and math.isfinite(limit)]
    return min(known, key=lambda limit: way * limit, default=None)


def least_change(signal: Signal, threshold: Threshold | None, usual: float) -> float:
    """The smallest move away from `usual` that is worth a warning, in the signal's unit; may be infinite."""
    meaning = meaning_of(signal)
    headrooms = [
        way * (limit - usual) for way in (1, -1) if (limit := limit_of(meaning, threshold, way)) is not None
    ]
    if headroom := min((one for one in headrooms if one > 0), default=0.0):
        return _SHARE_OF_HEADROOM * headroom
    # More customers are no trouble. Traffic is watched only so that the forecaster can follow it.
    if meaning.kind == "traffic":
        return math.inf
    if meaning.topic in _RESTARTS:
        return 0.0
    unit = unit_of(meaning.unit)
    base, factor = (unit.base, unit.factor) if unit else (meaning.unit, 1.0)
    if meaning.kind == "saturation" and base in ("ratio", ""):
        return (_LEAST_USE if base else _LEAST_COUNT) / factor
    return _LEAST_MOVE.get(base, 0.0) / factor
