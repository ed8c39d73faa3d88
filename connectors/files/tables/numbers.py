"""Cells of text as numbers: decimal marks, thousands separators, units, and words for what is no number."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from connectors.errors import InputError, shown
from connectors.files.options import DecimalMark
from connectors.files.series import Floats, disagree
from connectors.files.tables.table import Table
from connectors.units import seconds_in, suffix_units, unit_in_name

Suffixes = NDArray[np.object_]

_NULL = re.compile(
    r"|--?-?|[–—.?]|\(?(null|blank|empty)\)?|<?(nil|na)>?|none|[-+]?nan|n/a|n\.a\.|nat|\\n|undefined|missing"
    r"|no ?data|no value|unknown|#(n/[adb]|nv|н/д|err|¡?[\w/]+[!?])"
)
_WORDS = dict.fromkeys(("true", "yes", "on", "up"), 1.0) | dict.fromkeys(("false", "no", "off", "down"), 0.0)
_TIDY = str.maketrans({"−": "-", "’": "'", "\u200b": "", "∞": "inf"})
_CELL = re.compile(
    r"""(?P<sign>[-+]?) (?:[$€£¥₹₽]\ ?)? (?P<late_sign>[-+]?)
    (?P<digits>[.,]?\d(?:\d|[.,]|[ '_](?=\d{3}))*+) (?P<exponent>(?:[eE][-+]?\d{1,3})?)
    \ *(?P<suffix>(?:[^-+\d\s.,:][^\d]{0,23})?)""",
    re.VERBOSE | re.ASCII,
)
# For each decimal mark: the digits that it allows, and how to write them for `float`.
_MARKS = (
    (
        re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[, '_]\d{2,3})*[, '_]\d{3})(?:\.\d*)?"),
        str.maketrans("", "", ", '_"),
    ),
    (re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[. '_]\d{3})+)(?:,\d*)?"), str.maketrans(",", ".", ". '_")),
)
_POINT, _COMMA = 0, 1
_LONGEST_NUMBER = 400
"""Written out in full, the largest float has 309 digits."""


def is_numeric(table: Table, index: int) -> bool:
    """Whether at least half of what a column holds is numbers, judged by a sample."""
    if not table.is_text(index):
        return True
    filled = list(filter(None, pd.unique(table.columns[index])))
    sample = [cell for cell in filled[:: len(filled) // 16 + 1] if not _NULL.fullmatch(cell.lower())]
    return 2 * sum(_parse(cell) is not None for cell in sample) >= len(sample)


def read_numbers(
    table: Table, indexes: Sequence[int], decimal: DecimalMark | None
) -> tuple[Floats, dict[int, Suffixes]]:
    """`[column, row]` before units apply, and the suffixes of the columns that have any.

    The columns share a decimal mark unless one shows its own.
    """
    columns = {index: _read(table, index) for index in indexes if table.is_text(index)}
    shown_marks = {mark for readings, _ in columns.values() if len(readings) == 1 for mark in readings}
    chosen = {index: _choose(table, index, own, shown_marks, decimal) for index, (own, _) in columns.items()}
    values = np.array([chosen.get(index, table.columns[index]) for index in indexes], dtype=np.float64)
    return values, {index: suffixes for index, (_, suffixes) in columns.items() if any(suffixes)}


def unit_factors(table: Table, index: int, rows: NDArray[np.intp], own: Suffixes, name: str) -> Floats:
    """What turns each of these rows, one series with these suffixes, into its base unit."""
    units = suffix_units(set(own))
    if "%" in units and re.search(r"(?i)percent|pct|%", name):
        units["%"] = ("", 1.0)
    # `latency_ms` stays in milliseconds, since its name and its rules say so.
    named = unit_in_name(name)
    if named and all(base == named.base for base, _ in units.values()):
        return np.array([units[suffix][1] / named.factor if suffix else 1.0 for suffix in own])
    # A bare number fits beside `1.2 K` or `3 s`. Beside `45%` or `5 ms` nothing says what it is.
    bare_fits = all(factor == 1 or not (base or suffix == "%") for suffix, (base, factor) in units.items())
    first_of: dict[str, int] = {}
    for row, suffix, cell in zip(rows, own, table.columns[index][rows], strict=True):
        if (suffix or not bare_fits) and re.search("[1-9]", cell):
            first_of.setdefault(units[suffix][0] if suffix else "no unit", row)
    if len(first_of) > 1:
        where = _where(table, index, *first_of.values())
        raise InputError(f"{where}, in units that do not convert; export the data unformatted.")
    return np.array([units[suffix][1] if suffix else 1.0 for suffix in own])


def _read(table: Table, index: int) -> tuple[dict[int, Floats], Suffixes]:
    """A column's values under each decimal mark that it allows, and its suffixes."""
    cells = table.columns[index]
    # The usual column, at the speed of `float`.
    with suppress(ValueError):
        values = np.where(cells == "", "nan", cells).astype(np.float64)
        if any(number and number[_COMMA] is None for number in map(_parse, cells[:20])):
            return {_POINT: values}, cells[:0]
        if "." not in "".join(cells):
            return {_POINT: values, _COMMA: values}, cells[:0]
    codes, distinct = pd.factorize(cells)
    parsed = [_parse(cell) for cell in distinct]
    if None in parsed:
        where = _where(table, index, int((codes == parsed.index(None)).argmax()))
        raise InputError(f"{where}, which is no number; correct or empty the cell.")
    *marks, suffixes = np.array(parsed, dtype=object)[codes].T
    if all(None in own for own in marks):
        where = _where(table, index, *sorted(list(own).index(None) for own in marks))
        raise InputError(f"{where}; write the column with one decimal mark.")
    return {mark: own.astype(np.float64) for mark, own in enumerate(marks) if None not in own}, suffixes


def _choose(
    table: Table, index: int, readings: dict[int, Floats], shown_marks: set[int], decimal: DecimalMark | None
) -> Floats:
    if len(readings) == 1:
        return readings[min(readings)]
    point, comma = readings.values()
    differ = np.flatnonzero(disagree(point[np.newaxis], comma[np.newaxis]))
    if decimal or not len(differ):
        return comma if decimal == "comma" else point
    if len(shown_marks) == 1:
        return readings[min(shown_marks)]
    # Where commas are decimal marks, spreadsheets separate cells by semicolons.
    if "," not in "".join(table.cells(index)) and table.delimiter != ";" and not shown_marks:
        return point
    raise InputError(
        f"{_where(table, index, differ[0])}, which may be {point[differ[0]]:g} or {comma[differ[0]]:g}; "
        "add --decimal point for the first or --decimal comma for the second."
    )


def _where(table: Table, index: int, row: int, *others: int) -> str:
    cells = table.columns[index]
    also = "".join(f" and line {table.lines[other]} has {shown(cells[other])}" for other in others[:1])
    return f"{table.where(row)}: {shown(table.header[index])} has {shown(cells[row])}{also}"


def _parse(cell: str) -> tuple[float | None, float | None, str] | None:
    """A cell's value with a decimal point and with a decimal comma (None if it cannot be), and its suffix."""
    if len(cell) > _LONGEST_NUMBER:
        return None
    # Spreadsheets guard text with an apostrophe or as a formula, and ledgers write `(30)` or `30-` for -30.
    text = unicodedata.normalize("NFKC", cell).translate(_TIDY).strip().lstrip("'=").strip('"')
    if found := _CELL.fullmatch(
        re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", text) if text.endswith((")", "-")) else text
    ):
        sign = -1 if "-" in (found["sign"], found["late_sign"]) else 1
        point, comma = (
            sign * float(found["digits"].translate(plain) + found["exponent"])
            if allowed.fullmatch(found["digits"])
            else None
            for allowed, plain in _MARKS
        )
        return None if point is None and comma is None else (point, comma, found["suffix"].strip())
    # Grafana prints a unit after NaN too.
    word = text.lower().partition(" ")[0].rstrip("%")
    if _NULL.fullmatch(text.lower()) or _NULL.fullmatch(word):
        return math.nan, math.nan, ""
    value = math.inf if word.lstrip("+-") in ("inf", "infinity") else _WORDS.get(text.lower())
    if value is not None:
        return value, value, ""
    return None if (seconds := seconds_in(text)) is None else (seconds, seconds, "s")
