"""A table's times: which row is the header, which columns spell the time, and what they say."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from connectors.files.options import ReadOptions
from connectors.files.series import epoch_seconds
from connectors.files.tables.table import Row, Table
from connectors.files.times import Times, is_moment, parse_cell, parse_times, zone_in, zone_named

_TIME_WORD = (
    r"time ?stamp|date ?(?:and |& )?time|time|date|ts|t|ds|dt|epoch|unix ?(?:time)?|when|elapsed"
    r"|zeit(?:stempel|punkt)?|uhrzeit|datum|temps|heure|horodatage|fecha|hora|tiempo|tempo|tijd|tid|czas"
    r"|время|дата|时间|時間|時刻|日時|日期|시간"
)
_NAMED = re.compile(rf"(?:{_TIME_WORD})(?: (?:{_TIME_WORD}|utc|s|ms|us|ns|seconds|local))*")
_MENTIONED = re.compile(rf"\b(?:{_TIME_WORD})\b")
CLOCK = re.compile(r"\d{1,2}:\d\d\b.{0,24}")
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?$| 12:00(:00)? AM$")
_ZONE_TITLE = re.compile(r"(?i)time[ _]?zone|tz|zone|(utc|gmt|tz)[ _]?offset")
_BOUND = re.compile(r"(?i)(\w+_)?(start|begin|from|end|stop|to)")
SAMPLE_ROWS, _HEADER_ROWS, _ROWS_BELOW = 80, 60, 8
_EDGE_COLUMNS = 12
"""Columns at each edge that are tried whatever their name."""
_YEAR_1998, _YEAR_2042 = 9e8, 2.3e9
_LIKELY, _CERTAIN = 4, 6
_OTHER, _NUMBER, _EPOCH, _DATE = range(4)


def is_time_name(header: str) -> bool:
    plausible = "{" not in header and not header[:1].isdigit() and len(header) < 60
    return plausible and bool(_NAMED.fullmatch(_words(header)))


def _mentions_time(header: str) -> bool:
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
    """How surely the column holds the times, from 0 to 6; half less if a row of units may lie between."""
    title = header[column]
    kinds = list(map(_kind, below)) if any(map(_kind, below[:2])) else [_OTHER]
    if 2 * sum(map(bool, kinds)) < min(len(kinds), 4):
        return 0
    if is_time_name(title):
        sureness = 2 if max(kinds) == _NUMBER else _CERTAIN
    elif max(kinds) == _NUMBER or 2 * sum(_kind(cell) > _OTHER for cell in header[:200]) >= len(header[:200]):
        return 0
    elif _mentions_time(title):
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


def row_times(table: Table, others: Sequence[int], options: ReadOptions) -> tuple[Times, list[int]]:
    """The times, and those of the other columns that are left to hold names and values."""
    key, header, left = table.key, table.header, list(others)
    cells: Any = composed(table, key, left) if table.is_text(key) else table.columns[key]
    # Bytes of memory look like epochs, so a number needs a fitting title.
    titled = {i for i in left if _mentions_time(header[i]) or _BOUND.fullmatch(header[i])}
    firsts = {i: table.first(i) for i in left if i in titled or table.is_text(i)}
    spellings = [i for i, cell in firsts.items() if (i in titled or ":" in cell) and is_moment(cell)]
    for index in spellings:
        if _says_more(table.cells(index), header[index], cells, header[key]):
            key, cells = index, table.cells(index)
    times = parse_times(cells, header[key], options, table.where)
    # A second spelling of the time, or the end of its bucket, is no signal.
    again = {index for index in spellings if _keeps_pace(table.cells(index), times)}
    again |= {index for index in titled if is_time_name(header[index]) and CLOCK.fullmatch(firsts[index])}
    return times, [index for index in left if index not in again]


def composed(table: Table, key: int, left: list[int]) -> list[str]:
    """The key's cells with what other columns add, which are taken out of `left`."""
    cells = table.cells(key)
    if table.header[key].lower() == "year" and (parts := _parts(table, ("month", "day"), "-", left)):
        cells = [f"{year}-{rest}" for year, rest in zip(cells, parts, strict=True)]
    if (first := parse_cell(cells[0])) is None or first.zone:
        return cells
    if all(":" not in _MIDNIGHT.sub("", cell) for cell in cells):
        found = [index for index in left if table.is_text(index) and CLOCK.fullmatch(table.first(index))]
        titles = sorted((table.header[index].lower() for index in found), key=is_time_name, reverse=True)[:1]
        if clocks := _parts(table, titles or ("hour", "minute", "second"), ":", left):
            cells = [f"{_MIDNIGHT.sub('', day)} {clock}" for day, clock in zip(cells, clocks, strict=True)]
    for index in table.titled(_ZONE_TITLE, left):
        if zone_named(table.first(index).lower()):
            left.remove(index)
            return [f"{cell} ({zone})" for cell, zone in zip(cells, table.cells(index), strict=True)]
    return cells


def _parts(table: Table, titles: Sequence[str], joint: str, left: list[int]) -> list[str]:
    """The joined cells of the columns with these titles, which are taken out of `left`."""
    titled = {table.header[index].lower(): index for index in left}
    if titles[0] not in titled:
        return []
    parts = [titled.get(title) for title in titles]
    left[:] = [index for index in left if index not in parts]
    columns = (["0"] * len(table.lines) if index is None else table.cells(index) for index in parts)
    return [joint.join(cells) for cells in zip(*columns, strict=True)]


def _says_more(other: list[str], other_title: str, cells: list[str], title: str) -> bool:
    """Whether `other` tells the same times more finely, or with the zone that `cells` leave open."""
    mine, theirs = parse_cell(str(cells[0])), parse_cell(other[0])
    if not mine or mine.is_number or not theirs or not all(other):
        return False
    distinct, other_distinct = len(set(cells)), len(set(other))
    # One date in every row says when the table was exported.
    if distinct == 1 < other_distinct and holds_dates(other):
        return True
    adds_zone = bool(theirs.zone or zone_in(other_title)) and not (mine.zone or zone_in(title))
    finer = other_distinct >= (1 if adds_zone else 2) * distinct
    return finer and is_time_name(other_title) and any(_same_day(time, other[0]) for time in mine[:2])


def _same_day(time: float, cell: str) -> bool:
    stamp = parse_cell(cell)
    return stamp is not None and bool((abs(epoch_seconds(np.array(stamp[:2])) - time) < 2 * 86_400).any())


def _keeps_pace(cells: list[str], times: Times) -> bool:
    """Whether the cells move with the times, unlike a process's start time."""
    rows = [row for row in range(0, len(cells), len(cells) // 50 + 1) if cells[row]]
    moves = 2 * len({cells[row] for row in rows}) > len(set(times.early[rows]))
    return moves and all(_same_day(times.early[row], cells[row]) for row in rows)
