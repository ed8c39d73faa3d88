"""The suffixes that Grafana, kubectl and spreadsheets print after a number, as multiples of base units."""

from collections.abc import Collection

from connectors.units import SPELLINGS

Suffix = tuple[str, float]
"""The base unit (empty for a plain number), and the factor that gives it."""

_SMALL = {"p": 1e-12, "n": 1e-9, "µ": 1e-6, "u": 1e-6, "m": 1e-3}
_LARGE = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15, "E": 1e18}
_BINARY = {f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTPE", 1)} | {"ki": 1024.0}
# Grafana's "short" format, and the letters before its throughputs (`1.2K req/s`).
_COUNTS = {"k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "G": 1e9, "B": 1e9, "Bil": 1e9, "T": 1e12, "Tri": 1e12}
_COUNTS |= {"Quadr": 1e15, "Quint": 1e18, "Sext": 1e21, "Sept": 1e24}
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


def units_of(suffixes: Collection[str]) -> dict[str, Suffix]:
    """The unit behind each suffix of one column, whose others settle what `m` and `B` stand for."""
    units = {suffix: _unit(suffix.replace("μ", "µ")) for suffix in suffixes if suffix}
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


def _unit(suffix: str) -> Suffix:
    # In a longer word, case tells nothing apart: `gib`, `Milliseconds`.
    if unit := _KNOWN.get(suffix) or (len(suffix) > 2 and _SPELLED.get(suffix.lower())):
        return unit
    count, _, rest = suffix.partition(" ")
    if count in _COUNTS and rest:
        base, factor = _unit(rest) if " " not in rest else (rest, 1.0)
        return base, factor * _COUNTS[count]
    amount, _, period = suffix.partition("/")
    if period in _PER:
        base, factor = _KNOWN.get(amount, (amount, 1.0))
        return f"{base}/s", factor / _PER[period]
    return suffix.lower().removesuffix("s"), 1.0
