"""Finds a table's header and its time column, by name and by what stands below."""

import re
from collections.abc import Sequence
from itertools import pairwise

from connectors.files.tables.table import Row
from connectors.files.times.cells import parse_cell

_TIME_WORD = (
    r"time ?stamp|date ?(?:and |& )?time|time|date|ts|t|ds|dt|epoch|unix ?(?:time)?|when|elapsed"
    r"|zeit(?:stempel|punkt)?|uhrzeit|datum|temps|heure|horodatage|fecha|hora|tiempo|tempo|tijd|tid|czas"
    r"|время|дата|时间|時間|時刻|日時|日期|시간"
)
_NAMED = re.compile(rf"(?:{_TIME_WORD})(?: (?:{_TIME_WORD}|utc|s|ms|us|ns|seconds|local))*")
_MENTIONED = re.compile(rf"\b(?:{_TIME_WORD})\b")
_HEADER_ROWS, _ROWS_BELOW = 60, 8
_EDGE_COLUMNS = 12
"""Columns at each edge that are tried whatever their name."""
_YEAR_1998, _YEAR_2042 = 9e8, 2.3e9
_LIKELY, _CERTAIN = 4, 6
_OTHER, _NUMBER, _EPOCH, _DATE = range(4)


def is_time_name(header: str) -> bool:
    plausible = "{" not in header and not header[:1].isdigit() and len(header) < 60
    return plausible and bool(_NAMED.fullmatch(_words(header)))


def mentions_time(header: str) -> bool:
    return "{" not in header and bool(_MENTIONED.search(_words(header)))


def holds_dates(cells: Sequence[str]) -> bool:
    sample = list(filter(None, cells[:_ROWS_BELOW]))
    return bool(sample) and all(_kind(cell) == _DATE and not cell.isdigit() for cell in sample)


def find_time_header(rows: Sequence[Row]) -> tuple[float, int, int] | None:
    """How sure the best guess is, its header's row and its time column."""
    best = (0.0, 0, 0)
    for at, header in enumerate(rows[:_HEADER_ROWS]):
        inner = range(_EDGE_COLUMNS, len(header) - _EDGE_COLUMNS)
        for column, title in enumerate(header if len(header) > 1 else ()):
            if "{" not in title and (column not in inner or is_time_name(title)) and not _kind(title):
                below = ["".join(row[column : column + 1]) for row in rows[at + 1 :]]
                sureness = _sureness(header, column, below[:_ROWS_BELOW]) or _unnamed(header, title, below)
                best = (sureness, at, column) if sureness > best[0] else best
        # Data has begun; a header further down starts a second table.
        if best[0] == _CERTAIN or (best[0] >= _LIKELY - 0.5 and at > best[1] + _ROWS_BELOW // 2):
            break
    return best if best[0] else None


def _sureness(header: Row, column: int, below: list[str]) -> float:
    """A whole number when the very next row is data; half less when a row of units may lie between."""
    title = header[column]
    if not any(map(_kind, below[:2])):
        return 0
    kinds = list(map(_kind, below))
    if 2 * sum(map(bool, kinds)) < min(len(kinds), 4):
        return 0
    if is_time_name(title):
        sureness = 2 if max(kinds) == _NUMBER else _CERTAIN
    elif max(kinds) == _NUMBER or 2 * sum(_kind(cell) > _OTHER for cell in header[:200]) >= len(header[:200]):
        return 0
    elif mentions_time(title):
        # `cpu_time` in nanoseconds looks like an epoch, so any column of dates goes first.
        sureness = _LIKELY if _DATE in kinds else 2
    else:
        # Bytes of memory look like epochs too, so an unnamed one must lead its row.
        sureness = 3 if _DATE in kinds else not any(header[:column])
    return sureness - 0.5 if sureness and not kinds[0] else sureness


def _unnamed(header: Row, title: str, below: list[str]) -> float:
    """The sureness of a year beside a month and a day, or of epochs in even steps under whatever title."""
    if title.lower() == "year":
        return 3 * {"month", "day"}.issubset(map(str.lower, header))
    cells = list(dict.fromkeys(below))
    if len(cells) < 5 or not all(re.fullmatch("[0-9]{9,19}", cell) for cell in cells):
        return 0
    even = len({int(later) - int(earlier) for earlier, later in pairwise(cells)}) == 1
    return even and _kind(cells[0]) == _EPOCH and not any(map(_kind, header[:_EDGE_COLUMNS]))


def _words(header: str) -> str:
    bare = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", " ", header[:200])
    return " ".join(re.findall(r"[^\W_]+|&", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).lower()))


def _kind(cell: str) -> int:
    stamp = parse_cell(cell)
    if stamp is None or not stamp.is_number:
        return _DATE if stamp else _OTHER
    return _EPOCH if any(_YEAR_1998 < stamp.day_first / 1000**n < _YEAR_2042 for n in range(4)) else _NUMBER
