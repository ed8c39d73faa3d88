"""JSON that holds a table, in whatever envelope: records, rows under a list of columns, or whole columns."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from connectors.files import limits
from connectors.files.tables.table import LABEL, NAME, STATISTIC, TAGS, Table
from connectors.files.tables.time_column import find_time_header
from connectors.files.times.cells import is_moment

Columns = dict[str, Sequence[Any]]
"""Of equal length, by title."""

_ROW_KEYS = ("values", "data", "rows")
_SAMPLE_ROWS = 80
_NAMING = re.compile(
    "|".join(title.pattern.removeprefix("(?i)") for title in (NAME, LABEL, TAGS)) + "|label", re.I
)


def table_in(name: str, tree: Any) -> Table | None:
    """All the tables of `tree` that have a time column, one below the other."""
    blocks = list(_blocks(name, tree, {}))
    header, rows = (
        list(dict.fromkeys(title for block in blocks for title in block)),
        sum(map(_length, blocks)),
    )
    _check_size(name, len(header), rows)
    stacked = {
        plain_text(title): [value for block in blocks for value in block.get(title, [None] * _length(block))]
        for title in header
    }
    if (key := _time_column(stacked)) is None:
        return None
    columns = [
        np.array([plain_text(cell(value)).strip() for value in own], object) for own in stacked.values()
    ]
    return Table(name, list(stacked), key, columns, list(range(1, rows + 1)))


def cell(value: Any) -> str:
    return "" if value is None or isinstance(value, list | dict) else str(value).replace("\0", "")


def plain_text(text: str) -> str:
    """JSON's escapes can spell separate accents, and halves of surrogate pairs that UTF-8 cannot."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.encode(errors="replace").decode())


def _check_size(name: str, columns: int, rows: int) -> None:
    """Records that share no keys make a table far larger than their file."""
    limits.check_size(name, columns)
    limits.check_cells(name, columns * rows, limits.MAX_JSON_VALUES // 2)


def _length(block: Columns) -> int:
    return min(map(len, block.values()), default=0)


def _time_column(block: Mapping[str, Sequence[Any]]) -> int | None:
    rows = zip(*(map(cell, cells[:_SAMPLE_ROWS]) for cells in block.values()), strict=True)
    found = find_time_header([list(block), *map(list, rows)])
    return found[2] if found and found[1] == 0 else None


def _blocks(name: str, tree: Any, envelope: Mapping[str, Any]) -> Iterator[Columns]:
    block = _listed(name, tree) if isinstance(tree, list) else _keyed(name, tree)
    if _length(block) and _time_column(block) is not None:
        # A statistic such as `Average` does not say what was measured. The envelope does.
        yield _named(name, block, envelope) if any(map(STATISTIC.fullmatch, block)) else block
        return
    for child in tree if isinstance(tree, list) else tree.values():
        if isinstance(child, list | dict):
            yield from _blocks(name, child, tree if isinstance(tree, dict) else {})


def _listed(name: str, items: list[Any]) -> Columns:
    if not all(isinstance(item, dict) for item in items):
        return _under(items[0], items[1:]) if isinstance(items[0], list) else {}
    records = list(map(_flat, items))
    header = dict.fromkeys(title for record in records for title in record)
    _check_size(name, len(header), len(records))
    # A lone record that holds lists is an envelope, whose own time says when it was fetched.
    if len(items) == 1 and any(isinstance(value, list) for value in items[0].values()):
        return {}
    return {title: [record.get(title) for record in records] for title in header}


def _keyed(name: str, tree: dict[str, Any]) -> Columns:
    if tree and all(isinstance(value, dict) and value for value in tree.values()):
        return _by_time(name, tree)
    rows = next((tree[key] for key in _ROW_KEYS if isinstance(tree.get(key), list)), None)
    if isinstance(tree.get("columns"), list) and rows is not None:
        block = _under(tree["columns"], rows)
        if isinstance(tree.get("index"), list) and len(tree["index"]) == len(rows):
            block = {"": tree["index"], **block}
    else:
        block = {
            title: cells
            for title, cells in tree.items()
            if isinstance(cells, list) and cells and not isinstance(cells[0], list | dict)
        }
    return _named(name, block, tree) if len(set(map(len, block.values()))) == 1 else {}


def _named(name: str, block: Columns, beside: Mapping[str, Any]) -> Columns:
    """The block with a column for each name and label that stands beside it."""
    naming = {title: value for title, value in beside.items() if _NAMING.fullmatch(title)}
    words = {title: value for title, value in _flat(naming).items() if isinstance(value, str)}
    _check_size(name, len(words), _length(block))
    return block | {title: [word] * _length(block) for title, word in words.items() if title not in block}


def _by_time(name: str, tree: dict[str, dict[str, Any]]) -> Columns:
    """pandas's default, `{column: {time: value}}`, or the same inside out."""
    if is_moment(next(iter(tree))):
        return {"time": list(tree), **_listed(name, list(tree.values()))}
    times = list(dict.fromkeys(key for column in tree.values() for key in column))
    _check_size(name, len(tree), len(times))
    index = {"time": times} if is_moment(times[0]) else {}
    return {**index, **{title: [column.get(time) for time in times] for title, column in tree.items()}}


def _under(header: list[Any], rows: list[Any]) -> Columns:
    titles = [cell(one.get("name") or one.get("text")) if isinstance(one, dict) else one for one in header]
    if not all(isinstance(title, str) for title in titles) or len(set(titles)) < len(titles):
        return {}
    if not rows or not all(isinstance(row, list) and len(row) == len(titles) for row in rows):
        return {}
    return dict(zip(titles, zip(*rows, strict=True), strict=True))


def _flat(record: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """`{"db": {"cpu": 1}}` gives `db.cpu`. What only wraps labels or values leaves no trace."""
    flat: dict[str, Any] = {}
    for title, value in record.items():
        if isinstance(value, dict):
            wraps = title in ("tags", "labels", "fields", "metrics", "metric", "values", "dimensions")
            flat |= _flat(value, prefix if wraps else f"{prefix}{title}.")
        elif not isinstance(value, list):
            flat[prefix + title] = value
    return flat
