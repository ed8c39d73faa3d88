"""Values, times and durations as people read them."""

import math
from datetime import UTC, datetime

_SECONDS_IN = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_TIME_STEPS = ((3600.0, " h"), (60.0, " min"), (1.0, " s"), (1e-3, " ms"), (1e-6, " µs"))
_BYTE_STEPS = ((2.0**40, " TiB"), (2.0**30, " GiB"), (2.0**20, " MiB"), (2.0**10, " KiB"), (1.0, " B"))
_LARGE_STEPS = ((1e12, "T"), (1e9, "G"), (1e6, "M"))
_SUFFIXES = {"percent": "%", "per second": "/s", "seconds per second": " s/s"}
_DIGITS = 3
_MOST_DIGITS = 9


def format_value(value: float | None, unit: str = "", digits: int = _DIGITS) -> str:
    """`858 MiB`, `120 ms`, `0.95 cores`, `12%`."""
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
    """`40 s`, `3 min`, `2.5 h`."""
    if seconds < 120:
        return f"{format_number(seconds, 2)} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{format_number(seconds / 3600, 2)} h"


def format_clock(seconds: float) -> str:
    """`03:12:04 UTC`."""
    return datetime.fromtimestamp(seconds, UTC).strftime("%H:%M:%S UTC")


def _parts(value: float | None, unit: str, digits: int) -> tuple[str, str]:
    if value is None or not math.isfinite(value):
        return "no data", ""
    if unit in _SECONDS_IN:
        seconds = value * _SECONDS_IN[unit]
        return (
            _stepped(seconds, _TIME_STEPS if abs(seconds) >= 120 else _TIME_STEPS[2:], digits)
            if value
            else ("0", " s")
        )
    if unit in ("bytes", "MiB", "bytes per second", "MiB per second"):
        number, suffix = _stepped(value * (2**20 if unit.startswith("MiB") else 1), _BYTE_STEPS, digits)
        return number, suffix + ("/s" if unit.endswith("second") else "")
    if unit == "ratio":
        return format_number(value * 100, digits), "%"
    suffix = _SUFFIXES.get(unit, f" {unit}" if unit else "")
    if 1e6 <= abs(value) < 1e15:
        return "".join(_stepped(value, _LARGE_STEPS, digits)), suffix
    return format_number(value, digits), suffix


def _stepped(value: float, steps: tuple[tuple[float, str], ...], digits: int) -> tuple[str, str]:
    # What rounds up to the next unit is written in it: 1 s, not 1,000 ms.
    rounded = float(f"{abs(value):.{digits}g}")
    size, suffix = next((step for step in steps if max(rounded, abs(value)) >= step[0]), steps[-1])
    return format_number(value / size, digits), suffix
