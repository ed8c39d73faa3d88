"""A table of intervals, headed `start,end`, or the JSON that `foreshock label` writes."""

import re
from collections.abc import Sequence
from dataclasses import replace

from connectors.errors import InputError
from connectors.files.open import Document
from connectors.files.options import ReadOptions
from connectors.files.prometheus.replies import JSON_START, parse_json
from connectors.files.tables.delimited import tables_of
from connectors.files.tables.json_tables import table_of
from connectors.files.tables.table import Row, Table
from connectors.files.tables.time_column import CLOCK, composed
from connectors.files.times import parse_cell, parse_times, zone_in

_START = re.compile(r"(?<![a-z])(start|begin|from|since|opened|created|von|anfang|d[ée]but|inicio)")
_END = re.compile(r"(?<![a-z])(end|stop|finish|until|closed|resolved|bis|fin(?![a-z])|to(?![a-z]))")
_DAY = 86_400


def intervals_of(document: Document, options: ReadOptions) -> list[tuple[float, float]]:
    """The intervals as Unix seconds, in order of start."""
    name, is_json = document.name, JSON_START.match(document.text)
    tables = _json_tables(document) if is_json else tables_of(document, _find_header, None)
    if tables is None:
        raise InputError(f"{name} has no header start,end; add one above its intervals.")
    if skipped := [line for table in tables for line, _ in table.skipped]:
        raise InputError(f"{name}, line {skipped[0]}: the interval has no start; correct or delete it.")
    return sorted({interval for table in tables if table.lines for interval in _intervals(table, options)})


def _json_tables(document: Document) -> list[Table] | None:
    match parse_json(document):
        case [{"failures": list(records)}] | [list(records)] | records:
            if all(isinstance(record, dict) and "start" in record for record in records):
                bounds = [{"start": record["start"], "end": record.get("end")} for record in records]
                return [table_of(document.name, bounds)]
    return None


def _columns(header: Row, pattern: re.Pattern[str]) -> list[int]:
    """The columns whose titles match, the shortest title first."""
    words = [re.sub(r"(?<=[a-z])(?=[A-Z])", " ", one).lower() if len(one) < 40 else "" for one in header]
    return sorted((i for i, title in enumerate(words) if pattern.search(title)), key=lambda i: len(words[i]))


def _find_header(rows: Sequence[Row]) -> tuple[float, int, int] | None:
    best = None
    for at, row in enumerate(rows):
        starts = _columns(row, _START)
        if starts and set(_columns(row, _END)) - set(starts[:1]):
            below = rows[at + 1] if at + 1 < len(rows) else []
            timed = [index for index in starts if index < len(below) and parse_cell(below[index]) is not None]
            if timed or not below:
                return 2, at, (timed or starts)[0]
            best = best or (1.0, at, starts[0])
    return best


def _bound(table: Table, pattern: re.Pattern[str]) -> tuple[str, list[str]]:
    """The title and the cells of the start or the end, whose date and time may stand in two columns."""
    own = _columns(table.header, pattern)
    if not own:
        raise InputError(f"{table.where(0)}: the header above has no column `end`; add one.")
    dated = [index for index in own if parse_cell(table.first(index)) is not None]
    if not dated and CLOCK.fullmatch(table.first(own[0])):
        dated = [index for index, title in enumerate(table.header) if title.lower() in ("date", "day")]
    key = (dated or own)[0]
    return table.header[key], composed(table, key, [index for index in own if index != key])


def _intervals(table: Table, options: ReadOptions) -> list[tuple[float, float]]:
    count = len(table.lines)
    (title, starts), (end_title, ends) = _bound(table, _START), _bound(table, _END)
    # Read as one column, so that a 14th in either settles the order of day and month for both.
    options = replace(options, zone=zone_in(title) or options.zone)
    early, late = (
        parse_times(starts + ends, header, options, lambda row: table.where(row % count), sparse=True)
        for header in (title, end_title)
    )
    # In an hour that came twice, the wider reading holds the failure either way.
    intervals = list(zip(early.early[:count].tolist(), late.late[count:].tolist(), strict=True))
    for row, (first, last) in enumerate(intervals):
        if last < first:
            raise InputError(f"{table.where(row)}: the interval ends before it starts; correct it.")
    # A failure from one date to the same lasted that day, so these dates include their ends.
    is_dated = all(re.fullmatch(r"\d+([-./])\d+\1\d+", end) for end in ends)
    if is_dated and any(first == last for first, last in intervals):
        return [(first, last + _DAY - 1) for first, last in intervals]
    return intervals
