"""The one table of units: how each is spelled, in a name or after a number, and its size in a base unit."""

import re
from collections.abc import Collection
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


# The suffixes that Grafana, kubectl and spreadsheets print after a number.
Suffix = tuple[str, float]
"""The base unit (empty for a plain number), and the factor that gives it."""

_SMALL = {"p": 1e-12, "n": 1e-9, "µ": 1e-6, "u": 1e-6, "m": 1e-3}
_LARGE = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15, "E": 1e18}
_BINARY = {f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTPE", 1)} | {"ki": 1024.0}
# Grafana's "short" format, and the letters before its throughputs (`1.2K req/s`).
_COUNTS = {"k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "G": 1e9, "B": 1e9, "Bil": 1e9, "T": 1e12, "Tri": 1e12}
_COUNTS |= {"Quadr": 1e15, "Quint": 1e18, "Sext": 1e21, "Sept": 1e24}
_DURATION_PART = re.compile(r"(\d+(?:\.\d+)?) ?([a-zµ]+)[,:]? ?")
_PER = {"s": 1.0, "sec": 1.0, "m": 60.0, "min": 60.0, "h": 3_600.0}
_DATA = {
    "B": "bytes",
    "byte": "bytes",
    "bytes": "bytes",
    "Bytes": "bytes",
    "Bps": "bytes/s",
    "p": "p",
    "H": "H",
}
_DATA |= {"b": "bits", "bit": "bits", "bits": "bits", "bps": "bits/s"}
_PHYSICAL = ("W", "Wh", "V", "VA", "A", "Ah", "J", "Hz", "Pa", "bar", "Ω", "FLOPS")

_SPELLED: dict[str, Suffix] = {
    word: ("" if unit.base == "cores" else unit.base, unit.factor)
    for word, unit in SPELLINGS.items()
    # In Grafana, `mi` is a mile.
    if unit.base in ("seconds", "bytes", "cores") and word != "mi"
}
_KNOWN: dict[str, Suffix] = {
    **_SPELLED,
    **{
        word: ("", factor)
        for word, factor in (_COUNTS | _BINARY | {"%": 0.01, "‰": 0.001, "m": 0.001}).items()
    },
    **{
        prefix + word: (base, size)
        for prefix, size in (_LARGE | _BINARY).items()
        for word, base in _DATA.items()
    },
    **{prefix + base: (base, size) for prefix, size in (_SMALL | _LARGE).items() for base in _PHYSICAL},
}


def suffix_units(suffixes: Collection[str]) -> dict[str, Suffix]:
    """The unit behind each suffix of one column, whose others settle what `m` and `B` stand for."""
    units = {suffix: _suffix_unit(suffix.replace("μ", "µ")) for suffix in suffixes if suffix}
    others = {base for suffix, (base, _) in units.items() if suffix not in ("m", "B")}
    if "m" in units and "seconds" in others:
        units["m"] = _SPELLED["min"]
    if "B" in units and "M" in units and ("" in suffixes or others == {""}):
        units["B"] = ("", _COUNTS["B"])
    for suffix in units:
        # Grafana scales a slow rate down as well: `500 mB/s`.
        if suffix[0] in "mµ" and suffix.endswith("/s") and suffix[1:] in units:
            base, factor = units[suffix[1:]]
            units[suffix] = (base, factor * _SMALL[suffix[0]])
    return units


def _suffix_unit(suffix: str) -> Suffix:
    # In a longer word, case tells nothing apart: `gib`, `Milliseconds`.
    if unit := _KNOWN.get(suffix) or (len(suffix) > 2 and _SPELLED.get(suffix.lower())):
        return unit
    count, _, rest = suffix.partition(" ")
    if count in _COUNTS and rest:
        base, factor = _suffix_unit(rest) if " " not in rest else (rest, 1.0)
        return base, factor * _COUNTS[count]
    amount, _, period = suffix.partition("/")
    if period in _PER:
        base, factor = _KNOWN.get(amount, (amount, 1.0))
        return f"{base}/s", factor / _PER[period]
    return suffix.lower().removesuffix("s"), 1.0


def seconds_in(text: str) -> float | None:
    """`1m30s`, `1 hour, 5 minutes` or `01:05:00` in seconds; None for any other text."""
    text = re.sub(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)$", r"\1h\2m\3s", text)
    parts = _DURATION_PART.findall(text)
    units = suffix_units({"s", *(suffix for _, suffix in parts)})
    if not parts or _DURATION_PART.sub("", text) or any(base != "seconds" for base, _ in units.values()):
        return None
    return sum(float(number) * units[suffix][1] for number, suffix in parts)
