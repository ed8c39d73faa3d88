"""Values, times and durations as people read them."""

import math
from datetime import UTC, datetime
from typing import NamedTuple

from connectors.units import SPELLINGS, Unit, unit_of

Steps = tuple[tuple[float, str], ...]


def _steps(*symbols: str) -> Steps:
    return tuple((SPELLINGS[symbol.lower()].factor, f" {symbol}") for symbol in symbols)


_LONG_TIMES, _SHORT_TIMES = _steps("h", "min"), _steps("s", "ms", "µs")
_BINARY_BYTES, _DECIMAL_BYTES = _steps("TiB", "GiB", "MiB", "KiB", "B"), _steps("TB", "GB", "MB", "kB", "B")
_LARGE_NUMBERS = ((1e12, "T"), (1e9, "G"), (1e6, "M"))
_SUFFIXES = {"": "", "per second": "/s", "seconds per second": " s/s"}
_DIGITS = 3
_MOST_DIGITS = 9


class DisplayUnit(NamedTuple):
    factor: float
    """Multiplies a value into this unit."""
    suffix: str
    prefix: str = ""
    """`M`, `G` or `T`, where the unit has no larger sibling."""


def format_value(value: float | None, unit: str = "", digits: int = _DIGITS) -> str:
    """Returns the value in the unit that reads best: `858 MiB`, `120 ms`, `0.95 cores`, `12%`."""
    return "".join(_parts(value, unit, digits))


def format_pair(before: float | None, during: float | None, unit: str = "") -> tuple[str, str]:
    """Two values with digits enough to tell them apart. A unit that both share in words is said once."""
    for digits in range(_DIGITS, _MOST_DIGITS + 1):
        first, second = _parts(before, unit, digits), _parts(during, unit, digits)
        if first != second or before == during:
            break
    shared = first[1] == second[1] and first[1].startswith(" ")
    return first[0] if shared else "".join(first), "".join(second)


def format_number(value: float, digits: int = _DIGITS) -> str:
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def format_span(seconds: float) -> str:
    """Returns a duration such as `40 s`, `3 min` or `2.5 h`."""
    if seconds < 120:
        return f"{format_number(seconds, 2)} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{format_number(seconds / 3600, 2)} h"


def format_clock(seconds: float) -> str:
    """Returns the time of day, such as `03:12:04 UTC`."""
    return datetime.fromtimestamp(seconds, UTC).strftime("%H:%M:%S UTC")


def format_moment(seconds: float) -> str:
    """Returns the date and time, such as `2026-03-01 03:12:04 UTC`."""
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def format_probability(probability: float) -> str:
    """Returns a percentage such as `87%`, but never 0% or 100%, which no evidence can show."""
    if probability < 0.01:
        return "under 1%"
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"


def display_unit(value: float, unit: str, digits: int = _DIGITS) -> DisplayUnit:
    """The unit in which `value` reads best, such as milliseconds for 0.12 `seconds`."""
    own = unit_of(unit) or Unit(unit, unit, 1.0)
    size = abs(value) * own.factor
    if own.base == "ratio":
        return DisplayUnit(own.factor / SPELLINGS["percent"].factor, "%")
    # A certificate's days stay days.
    if own.base == "seconds" and own.factor <= 1:
        step, symbol = _step(size or 1.0, _LONG_TIMES if size >= 120 else _SHORT_TIMES, digits)
        return DisplayUnit(own.factor / step, symbol)
    if own.base in ("bytes", "bytes per second"):
        step, symbol = _step(size, _DECIMAL_BYTES if own.factor % 1000 == 0 else _BINARY_BYTES, digits)
        return DisplayUnit(own.factor / step, symbol if own.base == "bytes" else f"{symbol}/s")
    step, prefix = _step(abs(value), _LARGE_NUMBERS, digits) if 1e6 <= abs(value) < 1e15 else (1.0, "")
    return DisplayUnit(1 / step, _SUFFIXES.get(unit, f" {unit}"), prefix)


def _parts(value: float | None, unit: str, digits: int) -> tuple[str, str]:
    if value is None or not math.isfinite(value):
        return "no data", ""
    shown = display_unit(value, unit, digits)
    return format_number(value * shown.factor, digits) + shown.prefix, shown.suffix


def _step(size: float, steps: Steps, digits: int) -> tuple[float, str]:
    # What rounds up to the next unit is written in it: 1 s, not 1,000 ms.
    rounded = max(float(f"{size:.{digits}g}"), size)
    return next((step for step in steps if rounded >= step[0]), steps[-1])
