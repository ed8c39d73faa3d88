"""Headers of several rows: pandas's levels, merged cells, the rows above a cloud's export."""

import re
from collections.abc import Iterator, Sequence

from connectors.files.headers import labelled
from connectors.files.tables.table import LABEL, NAME

_Level = tuple[str, list[str]]
"""What the row says above the times, and above each column of values."""

_MOST_LEVELS = 12
_UNNAMED = re.compile(r"Unnamed: \d+_level_\d+")
_TUPLE = re.compile(r"\('([^']*)', '([^']*)'\)")


def whole_header(rows: Sequence[list[str]], at: int, key: int) -> list[str]:
    """`rows[at]`, completed from the rows around it if it does not give each column a name of its own."""
    header = [_TUPLE.sub(r"\1: \2", cell) if cell[:1] == "(" else cell for cell in rows[at]]
    timed = (n for n in range(at + 1, len(rows)) if re.search(r"\d", "".join(rows[n][key : key + 1])))
    data = next(timed, None)
    if data is None:
        return header
    beside = range(key + 1, len(header))
    columns = [i for i in beside if header[i] or any(any(row[i : i + 1]) for row in rows[data:])]
    own = [header[index] for index in columns]
    is_whole = (all(own) and len(set(own)) == len(own)) or any("{" in title for title in own)
    if is_whole or (header[key] and header[key] in own):
        return header
    levels = _telling(_levels(rows[max(data - _MOST_LEVELS, 0) : data], len(header), key, columns), own)
    for index, title in zip(columns, _titles(levels), strict=False):
        header[index] = title
    return header


def _levels(rows: Sequence[list[str]], width: int, key: int, columns: list[int]) -> list[_Level]:
    """The rows that can name columns, from the data upwards. A merged cell is saved in its first column."""
    levels: list[_Level] = []
    for row in reversed(rows):
        if len(row) != width:
            break
        cells = [_UNNAMED.sub("", row[index]) for index in columns]
        if sum(map(bool, cells)) > 1:
            for index in range(1, len(cells)) if levels else ():
                cells[index] = cells[index] or cells[index - 1]
            levels.append((row[key], cells))
    return levels


def _telling(levels: list[_Level], own: list[str]) -> list[_Level]:
    """The fewest levels that tell the columns apart, from the top down. Empty if no choice does."""
    chosen: list[_Level] = []
    distinct = 1
    for level in levels:
        cells = level[1]
        replaces_own = cells == own or len(set(own)) == 1 or "{" in cells[0]
        if replaces_own and len(set(cells)) == len(cells):
            return [*(other for other in levels if other is not level and NAME.fullmatch(other[0])), level]
        count = len(set(zip(cells, *(other for _, other in chosen), strict=True)))
        if count > distinct:
            chosen, distinct = [level, *chosen], count
        if distinct == len(cells):
            return chosen
    return [] if any(own) else chosen


def _titles(levels: list[_Level]) -> Iterator[str]:
    """Each column's title: with labels if the levels have names, and as a legend otherwise."""
    labels = [label if LABEL.fullmatch(label) else "" for label, _ in levels]
    for cells in zip(*(cells for _, cells in levels), strict=True):
        named = {label: cell for label, cell in zip(labels, cells, strict=True) if label}
        rest = [cell for label, cell in zip(labels, cells, strict=True) if cell and not label]
        yield labelled("_".join(rest), named).id if named and rest else ": ".join(filter(None, cells))
