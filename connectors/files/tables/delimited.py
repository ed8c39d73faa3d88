"""Delimited text as tables: the separator, the headers, and the rows of data among the remarks."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from connectors.errors import InputError, shown
from connectors.files import limits
from connectors.files.open import Document, lines_of
from connectors.files.options import DecimalMark
from connectors.files.tables.stacked_headers import whole_header
from connectors.files.tables.table import Row, Table
from connectors.files.tables.time_column import SAMPLE_ROWS
from connectors.files.times import EPOCH

FindHeader = Callable[[Sequence[Row]], tuple[float, int, int] | None]
"""From a file's first rows: how sure it is, the header's row, and a column that every row of data fills."""
EVERY_ROW = -1
"""In place of that column, when nothing tells data from remarks."""

_ONE_COLUMN: dict[str, Any] = {"sep": "\x1f", "names": [0], "dtype": float, "skip_blank_lines": False}
_FIRST_EPOCH = 10**9
_SEP_LINE = re.compile(r'\s*"?sep=(\\t|[^\n" ])"?[,;\t ]*\n', re.IGNORECASE)
_FEWEST_ROWS, _SAMPLE_CELLS, _LINES_PER_CELL = 10, 1_000, 5
_RULE = re.compile("[-=:+| \0\u2500-\u257f]*")
_SPLIT_BRACES = re.compile(r"\{[^{}\0]*+\0[^{}]*+\}")
_AFTER_DATE = re.compile(r"\d{1,2}:\d\d\S*|[AP]M|[+-]\d\d:?\d\d|UTC|GMT|[A-Z]{2,3}T")
_COMMENT_OR_TOTAL = re.compile(r"#|[a-zA-Z]+[\d.]+$")
_DECIMAL_COMMA = re.compile(r"-?\d+,(\d\d?|\d{4,})")


def tables_of(document: Document, find_header: FindHeader, decimal: DecimalMark | None) -> list[Table] | None:
    """One table for each header in the file, or None if `find_header` finds none."""
    name, text = document.name, document.text
    text = text.rstrip("\n") if text.endswith("\n\n") else text
    declared, guesses = _SEP_LINE.match(text), list[tuple[Any, str, int, int, list[Row], list[int]]]()
    for delimiter in dict.fromkeys((declared[1].replace("\\t", "\t") if declared else "") + ",;\t| "):
        if text.find(delimiter, 0, 1 << 20) < 0 or (guesses and delimiter == " "):
            continue
        numbered = _sample(document, delimiter)
        if found := find_header(sample := list(numbered.values())):
            even = np.mean([len(row) == len(sample[found[1]]) for row in sample[found[1] + 1 :]] or [False])
            guesses.append(((found[0], even), delimiter, *found[1:], sample, list(numbered)))
    if not guesses:
        # Says so if an open quote has hidden the rows.
        list(islice(_rows(document, max(",;\t|", key=text[:1000].count)), _FEWEST_ROWS))
        return None
    _, delimiter, at, key, sample, numbers = max(guesses, key=lambda guess: guess[0])
    # Short rows are filled up. Half of the lines may be blank.
    width, last = len(sample[at]), text.count("\n") + (not text.endswith("\n"))
    cuts = text.count(delimiter) if len(text) > limits.MAX_POINTS else 0
    limits.check_size(name, width - 1, max(cuts, width * (last - at - 1) // 2))
    tables = [Table(name, sample[at], key, delimiter=delimiter, title=_title(sample[:at]))]
    below = range(numbers[at + 1] if numbers[at + 1 :] else last + 1, last + 1)
    if not (below and _read_plain(tables[0], text, below, sample[at + 1], decimal)):
        tables = _read_by_row(tables[0], islice(_rows(document, delimiter), at + 1, None))
    for table in tables:
        if key != EVERY_ROW and table.header == sample[at]:
            table.header = whole_header(sample, at, key)
    return tables


def _sample(document: Document, delimiter: str) -> dict[int, Row]:
    """The first rows by their lines' numbers: fewer if they are long, or if quotes do not pair up."""
    sample, cells = dict[int, Row](), 0
    with suppress(_UnclosedError):
        for number, row in islice(_rows(document, delimiter), SAMPLE_ROWS):
            sample[number], cells = row, cells + len(row)
            if len(sample) > _FEWEST_ROWS and cells > _SAMPLE_CELLS:
                break
    return sample


class _UnclosedError(InputError):
    pass


def _rows(document: Document, delimiter: str) -> Iterator[tuple[int, Row]]:
    """Each row's line and cells, but for blank and drawn lines."""

    def lines() -> Iterator[str]:
        for line in lines_of(document.text):
            if len(line) > limits.MAX_SERIES:
                # A header may have ten commas between its labels.
                limits.check_size(document.name, line.count(delimiter) // 10)
            # Between spaces, the mark that makes a line a comment would count as a column.
            yield re.sub("^# +", "#", line.strip()) if delimiter == " " else line

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    number = 1
    with suppress(csv.Error):
        for row in reader:
            if reader.line_num > number and max(cell.count("\n") for cell in row) > _LINES_PER_CELL:
                raise csv.Error
            # `name{a="1",b="2"}` is one cell, though typed without the quotes that CSV wants.
            if "{" in (cells := "\0".join(row)):
                row = _SPLIT_BRACES.sub(lambda found: found[0].replace("\0", delimiter), cells).split("\0")
            if not _RULE.fullmatch(cells):
                yield number, list(map(str.strip, row))
            number = reader.line_num + 1
        return
    problem = "a quote is not closed, or a cell is far too long"
    raise _UnclosedError(f"{document.name}, line {number}: {problem}; correct it.")


def _title(remarks: list[Row]) -> str:
    return " ".join(" ".join(remarks[-1]).strip(" #=-*:").split())[:200] if remarks else ""


def _read_plain(table: Table, text: str, lines: range, row: Row, decimal: DecimalMark | None) -> bool:
    """Has pandas fill the table, and says whether it could: each line must be a time and plain numbers."""
    body, key, sep = text.split("\n", lines.start - 1)[-1], table.key, table.delimiter
    # Where commas are decimal marks, spreadsheets separate cells by semicolons.
    comma = sep != "," and any(map(_DECIMAL_COMMA.fullmatch, row[:100]))
    is_open = decimal == ("point" if comma else "comma") or (sep == ";" and not comma)
    # pandas is slow to give up, and a row of totals is the usual reason.
    has_total = key == 0 and not body[body.rfind("\n", 0, -1) + 1 :].lstrip('"')[:1].isdigit()
    if is_open or has_total or sep == " " or not 0 <= key < len(row):
        return False
    times = None
    if not EPOCH.fullmatch(row[key]):
        # Times that are text are set aside, and rising epochs keep their places.
        end = re.escape(sep)
        parts = re.split(rf'(\n(?:[^{end}\n]*{end}){{{key}}})"?(\d[^{end}\n"]*)"?', "\n" + body)
        times = np.array(parts[2::3], dtype=object)
        parts[2::3] = map(str, range(_FIRST_EPOCH, _FIRST_EPOCH + len(times)))
        body = "".join(parts)[1:]
    with suppress(ValueError):
        # As one long column, since pandas spends more on a column than on a hundred cells.
        cells = io.BytesIO(body.encode().replace(sep.encode(), b"\n") + b"\n" * body.endswith(sep))
        read = pd.read_csv(cells, decimal="," if comma else ".", **_ONE_COLUMN).to_numpy()
        columns = list(read.reshape(len(lines), len(table.header)).T)
        # A row with a cell too many would break the order. Where times repeat, a number may be a label.
        in_order = abs(np.sign(np.diff(columns[key])).sum()) == len(lines) - 1
        is_unique = times is None or len(set(times)) == len(lines)
        if in_order and is_unique and columns[key].min() >= _FIRST_EPOCH:
            columns[key] = columns[key] if times is None else times
            table.columns, table.lines = columns, list(lines)
    return bool(table.lines)


def _read_by_row(table: Table, rows: Iterator[tuple[int, Row]]) -> list[Table]:
    """This table and those under later headers, without repeated headers and the remarks around them."""
    data, remarks, short, above = list[Row](), dict[int, Row](), list[int](), None
    sections = [(table, data)]
    for number, row in rows:
        if (len(row) > table.key and row[table.key][:1].isdigit()) or _is_data(table, row):
            if remarks:
                _settle(table, remarks, among_data=bool(data) and above is None)
            if above is not None and _starts_over(data, table.key, row, above):
                table, data = replace(table, title=above, lines=[], skipped=[]), []
                sections.append((table, data))
            short += [number] * (len(row) < len(table.header))
            data.append(row if len(row) == len(table.header) else _fitted(table, number, row))
            table.lines.append(number)
            above = None
        elif (title := table.header[table.key].lower()) and title in (titles := [*map(str.lower, row)]):
            above = _title(list(remarks.values()))
            remarks.clear()
            if row != table.header or not data:
                table = Table(table.name, row, titles.index(title), delimiter=table.delimiter, title=above)
                data, above = [], None
                sections.append((table, data))
        else:
            remarks[number] = [" ".join(row)] if row[0].startswith("#") else row
    _settle(table, remarks, among_data=False)
    if short == table.lines[-1:] and len(data) > 1:
        problem = f"line {short[0]} has fewer cells than every other"
        raise InputError(f"{table.name} is cut off: {problem}; delete that line.")
    for table, data in sections:
        table.columns = list(np.array(data, dtype=object).T)
    return [table for table, _ in sections]


def _is_data(table: Table, row: Row) -> bool:
    cell, *twins = ("".join(row[index : index + 1]) for index in (table.key, *table.twins_of_key))
    if table.key == EVERY_ROW or any(time[:1].isdigit() for time in ([cell] if cell else twins)):
        return True
    filled = 2 * sum(map(bool, row)) > min(len(table.header), 3)
    is_header = table.header[table.key].lower() in (title.lower() for title in row if title)
    return filled and not is_header and bool(re.search(r"\d", cell)) and not _COMMENT_OR_TOTAL.match(cell)


def _starts_over(data: list[Row], key: int, row: Row, title: str) -> bool:
    """Whether the row under a repeated header begins another table, and not only another page."""
    time, early = "".join(row[key : key + 1]), [one[key] for one in data[: SAMPLE_ROWS if title else 1]]
    return time != data[-1][key] and time in early and bool(title or len(data) >= _FEWEST_ROWS)


def _settle(table: Table, remarks: dict[int, Row], among_data: bool) -> None:
    """Empties `remarks`, which are titles, units or totals. Among the data, one with numbers is a fault."""
    for number, row in remarks.items():
        has_number = any(cell.lstrip(" -")[:1].isdigit() for cell in row)
        if has_number and among_data:
            cell = "".join(row[table.key : table.key + 1])
            raise InputError(
                f"{table.name}, line {number}: the row has {shown(cell) if cell else 'nothing'} under "
                f"{shown(table.header[table.key])}, where a time belongs; correct or delete it."
            )
        if has_number or sum(map(bool, row)) > 1:
            table.skipped.append((number, has_number))
    remarks.clear()


def _fitted(table: Table, number: int, row: Row) -> Row:
    """The row with as many cells as the header."""
    width, spaced = len(table.header), table.delimiter == " " and table.key != EVERY_ROW
    for at in (table.key, table.key + 1) if spaced else ():
        while len(row) > max(width, at + 1) and _AFTER_DATE.fullmatch(row[at + 1]):
            row[at : at + 2] = [f"{row[at]} {row[at + 1]}"]
    problem = f"{table.name}, line {number}: {len(row)} cells stand under a header of {width}"
    if spaced and len(row) < width:
        raise InputError(f"{problem}, and spaces do not show which are missing; separate them by commas.")
    if any(row[width:]):
        raise InputError(f"{problem}; quote the cells that hold {table.delimiter!r}, or complete the header.")
    return row[:width] + [""] * (width - len(row))
