"""JSON that holds a table, in whatever envelope: records, rows under a list of columns, or whole columns."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from connectors.files import limits
from connectors.files.tables.table import LABEL, NAME, STATISTIC, TAGS, Table
from connectors.files.tables.time_column import SAMPLE_ROWS, find_time_header
from connectors.files.times import is_moment

_Record = dict[str, Any]
_NAMING = (NAME, LABEL, TAGS, re.compile("(?i)label"))
_WRAPPERS = ("tags", "labels", "fields", "metrics", "metric", "values", "dimensions")


def table_in(name: str, tree: Any) -> Table | None:
    """All the tables of `tree` that have a time column, one below the other."""
    return _timed(table_of(name, list(_timed_records(name, tree, {}))))


def table_of(name: str, records: list[_Record]) -> Table:
    """A row for each record, and a column for each key that any has."""
    titles = dict.fromkeys(chain.from_iterable(records))
    _check_size(name, len(titles), len(records))
    columns = [np.array([cell(record.get(title)).strip() for record in records], object) for title in titles]
    return Table(name, list(map(cell, titles)), 0, columns, list(range(1, len(records) + 1)))


def cell(value: Any) -> str:
    """A scalar as text. JSON's escapes can spell separate accents, and halves of surrogate pairs."""
    text = "" if value is None or isinstance(value, list | dict) else str(value).replace("\0", "")
    return text if text.isascii() else unicodedata.normalize("NFC", text.encode(errors="replace").decode())


def _check_size(name: str, columns: int, rows: int) -> None:
    # Records that share no keys make a table far larger than their file.
    limits.check_size(name, columns, columns * rows, limits.MAX_JSON_VALUES // 2)


def _timed(table: Table) -> Table | None:
    """The table with its time column as the key, if it has one."""
    rows = zip(*(column[:SAMPLE_ROWS] for column in table.columns), strict=True)
    found = find_time_header([table.header, *map(list, rows)])
    return replace(table, key=found[2]) if found and found[1] == 0 else None


def _timed_records(name: str, tree: Any, envelope: _Record) -> Iterator[_Record]:
    records = _records(name, tree)
    if records and _timed(table_of(name, records[:SAMPLE_ROWS])):
        # A statistic such as `Average` does not say what was measured. The envelope does.
        yield from _named(name, records, envelope) if any(map(STATISTIC.fullmatch, records[0])) else records
        return
    for child in tree if isinstance(tree, list) else tree.values():
        if isinstance(child, list | dict):
            yield from _timed_records(name, child, tree if isinstance(tree, dict) else {})


def _records(name: str, tree: Any) -> list[_Record]:
    """The rows of `tree` itself, if it is a table."""
    match tree:
        # A lone record that holds lists is an envelope, whose own time says when it was fetched.
        case [dict(only)] if any(isinstance(value, list) for value in only.values()):
            return []
        case [list(header), *rows]:
            return _under(header, rows)
        case list():
            return list(map(_flat, tree)) if all(isinstance(item, dict) for item in tree) else []
        case {"columns": list(header), "index": list(index), "data": list(rows)} if len(index) == len(rows):
            return [{"": time} | record for time, record in zip(index, _under(header, rows), strict=False)]
        case {"columns": list(header)}:
            body = tree.get("values") or tree.get("data") or tree.get("rows")
            return _named(name, _under(header, body), tree)
    if tree and all(isinstance(value, dict) and value for value in tree.values()):
        return _by_time(name, tree)
    lists = {title: own for title, own in tree.items() if own and isinstance(own, list)}
    columns = {title: own for title, own in lists.items() if not isinstance(own[0], list | dict)}
    cells = zip(*columns.values(), strict=True) if len(set(map(len, columns.values()))) == 1 else ()
    return _named(name, _under(list(columns), list(map(list, cells))), tree)


def _by_time(name: str, tree: dict[str, _Record]) -> list[_Record]:
    """The rows of pandas's default, `{column: {time: value}}`, or of the same inside out."""
    if not is_moment(next(iter(tree))):
        times = dict.fromkeys(chain.from_iterable(tree.values()))
        _check_size(name, len(tree), len(times))
        tree = {time: {title: cell(column.get(time)) for title, column in tree.items()} for time in times}
    timed = is_moment(next(iter(tree)))
    return [{"time": time} | _flat(row) if timed else row for time, row in tree.items()]


def _under(header: list[Any], rows: Any) -> list[_Record]:
    """Rows as records, if each has one value for each title and no title repeats."""
    titles = [cell(one.get("name") or one.get("text") if isinstance(one, dict) else one) for one in header]
    width = len(set(titles))
    fit = isinstance(rows, list) and all(isinstance(row, list) and len(row) == width for row in rows)
    return [dict(zip(titles, row, strict=False)) for row in rows] if fit else []


def _named(name: str, records: list[_Record], beside: _Record) -> list[_Record]:
    """The records with each name and label that stands beside them."""
    naming = {title: value for title, value in beside.items() if any(one.fullmatch(title) for one in _NAMING)}
    words = {title: value for title, value in _flat(naming).items() if isinstance(value, str)}
    _check_size(name, len(words), len(records))
    return [record | words | record for record in records]


def _flat(record: _Record, prefix: str = "") -> _Record:
    """The record without nesting: `{"db": {"cpu": 1}}` gives `db.cpu`. Mere wrappers leave no trace."""
    flat: _Record = {}
    for title, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(value, prefix if title in _WRAPPERS else f"{prefix}{title}.")
        elif not isinstance(value, list):
            flat[prefix + title] = value
    return flat
