"""The one table of units: how each is spelled, its base unit, and its size in that base."""

import re
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Unit:
    name: str
    """As reports store it: `milliseconds`, `MiB`, `percent`, `bytes per second`."""
    base: str
    """Prometheus's unit for the same quantity: `seconds`, `bytes`, `ratio`, `bytes per second`."""
    factor: float
    """One of this unit, in the base unit."""


# Name, base, factor, and further spellings. Decimal prefixes are decimal: `mb` is a million bytes.
_TABLE = (
    ("nanoseconds", "seconds", 1e-9, "ns nanos nsec nanosecond"),
    ("microseconds", "seconds", 1e-6, "us µs micros usec usecs microsecond"),
    ("milliseconds", "seconds", 1e-3, "ms millis msec msecs millisecond"),
    ("seconds", "seconds", 1.0, "s sec secs second"),
    ("minutes", "seconds", 60.0, "min mins minute"),
    ("hours", "seconds", 3_600.0, "h hr hrs hour"),
    ("days", "seconds", 86_400.0, "d day"),
    ("weeks", "seconds", 604_800.0, "w week"),
    ("months", "seconds", 2_592_000.0, "month"),
    ("years", "seconds", 31_536_000.0, "y year"),
    ("bytes", "bytes", 1.0, "B byte"),
    ("kB", "bytes", 1e3, "kbytes kilobytes"),
    ("MB", "bytes", 1e6, "mbytes megabytes"),
    ("GB", "bytes", 1e9, "gbytes gigabytes"),
    ("TB", "bytes", 1e12, "terabytes"),
    ("KiB", "bytes", 2.0**10, "kibibytes"),
    ("MiB", "bytes", 2.0**20, "mi mebibytes"),
    ("GiB", "bytes", 2.0**30, "gibibytes"),
    ("TiB", "bytes", 2.0**40, "tebibytes"),
    ("bits", "bits", 1.0, "bit"),
    ("ratio", "ratio", 1.0, "fraction"),
    ("percent", "ratio", 0.01, "% pct percentage"),
    ("cores", "cores", 1.0, "core"),
    ("millicores", "cores", 1e-3, ""),
    ("°C", "°C", 1.0, "celsius"),
    ("per second", "per second", 1.0, "qps rps tps"),
)
SPELLINGS: dict[str, Unit] = {
    spelling.lower(): Unit(name, base, factor)
    for name, base, factor, others in _TABLE
    for spelling in (name, *others.split())
}
"""By spelling in lower case."""

_AGGREGATES = ("total", "sum", "bucket", "max")
# At the end of a name, these are more often a minimum, a period or a mere letter than a unit.
_NO_UNIT_IN_A_NAME = frozenset(
    ("min", "minute", "hour", "day", "week", "month", "year", "core", "bit", "b", "h", "d", "w", "y")
)


def unit_of(spelling: str) -> Unit | None:
    """The unit spelled `ms`, `MiB` or `bytes per second`, in any case. None for an unknown one."""
    amount = spelling.lower().removesuffix(" per second")
    unit = SPELLINGS.get(amount)
    return per_second(unit) if unit and amount != spelling.lower() else unit


def per_second(unit: Unit) -> Unit:
    """The unit of a rate of `unit`."""
    return replace(unit, name=f"{unit.name} per second", base=f"{unit.base} per second")


def unit_in_name(name: str) -> Unit | None:
    """The unit that ends a name such as `latency_ms`, `sent_bytes_total` or `Memory (MiB)`."""
    words = re.findall(r"[^\W_]+|%", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name[-80:]).lower())
    if len(words) > 1 and words[-1] in _AGGREGATES:
        words.pop()
    if not words or words[-1] in _NO_UNIT_IN_A_NAME:
        return None
    unit = SPELLINGS.get(words[-1])
    if unit and unit.name == "seconds" and words[-2:-1] in (["per"], ["bytes"]):
        amount = (
            SPELLINGS.get(words[-3]) if words[-2] == "per" and len(words) > 2 else SPELLINGS.get(words[-2])
        )
        return per_second(amount) if amount else SPELLINGS["per second"]
    return unit
