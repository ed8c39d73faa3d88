"""The time of each row, from the one or several columns of a table that spell it."""

import re
from collections.abc import Sequence

import numpy as np

from connectors.files.options import ReadOptions
from connectors.files.series import epoch_seconds
from connectors.files.tables.table import Table
from connectors.files.tables.time_column import holds_dates, is_time_name, mentions_time
from connectors.files.times.cells import is_moment, parse_cell, zone_in, zone_named
from connectors.files.times.column import Times, parse_times

CLOCK = re.compile(r"\d{1,2}:\d\d\b.{0,24}")
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?$| 12:00(:00)? AM$")
_ZONE_TITLE = re.compile(r"(?i)time[ _]?zone|tz|zone|(utc|gmt|tz)[ _]?offset")
_BOUND = re.compile(r"(?i)(\w+_)?(start|begin|from|end|stop|to)")


def row_times(table: Table, others: Sequence[int], options: ReadOptions) -> tuple[Times, list[int]]:
    """The times, and those of the other columns that are left to hold names and values."""
    key, header, left = table.key, table.header, list(others)
    cells = composed(table, key, left)
    # Bytes of memory look like epochs, so a number needs a fitting title.
    titled = {
        i for i in left if "{" not in header[i] and (mentions_time(header[i]) or _BOUND.fullmatch(header[i]))
    }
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
        titles = (
            [table.header[max(found, key=lambda i: is_time_name(table.header[i]))].lower()] if found else []
        )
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
    mine, theirs = parse_cell(cells[0]), parse_cell(other[0])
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
