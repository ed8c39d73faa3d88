"""Delimited text as tables. This finds the separator, the headers and the rows of data; pandas reads them."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from connectors.errors import InputError
from connectors.files import limits
from connectors.files.open import Document
from connectors.files.options import DecimalMark
from connectors.files.series import lines_of, shown
from connectors.files.tables.stacked_headers import whole_header
from connectors.files.tables.table import Row, Table

FindHeader = Callable[[Sequence[Row]], tuple[float, int, int] | None]
"""From a file's first rows: how sure it is, the header's row, and a column that every row of data fills."""
EVERY_ROW = -1
"""In place of that column, when nothing tells data from remarks."""
_Lines = Iterator[tuple[int, str]]

_SEP_LINE = re.compile(r'\s*"?sep=(\\t|[^\n" ])"?[,;\t ]*\n', re.IGNORECASE)
_SAMPLE_ROWS, _FEWEST_ROWS, _SAMPLE_CELLS = 80, 10, 10_000
_LINES_PER_CELL = 5
_RULE = re.compile("[-=:+| \u2500-\u257f]*")
_AFTER_DATE = re.compile(r"\d{1,2}:\d\d\S*|[AP]M|[+-]\d\d:?\d\d|UTC|GMT|[A-Z]{2,3}T")
_COMMENT_OR_TOTAL = re.compile(r"#|[a-zA-Z]+[\d.]+$")
_DECIMAL_COMMA = re.compile(r'[\t;|"]-?\d+,(\d\d?|\d{4,})[\t;|"\n]')


def tables_of(document: Document, find_header: FindHeader, decimal: DecimalMark | None) -> list[Table] | None:
    """One table for each header in the file, or None if `find_header` finds none."""
    name, text = document.name, document.text
    declared = _SEP_LINE.match(text)
    guesses: list[tuple[tuple[float, float], str, int, int, list[Row]]] = []
    for delimiter in dict.fromkeys((declared[1].replace("\\t", "\t") if declared else "") + ",;\t| "):
        if delimiter not in text[: 1 << 20] or (guesses and delimiter == " "):
            continue
        sample: list[Row] = []
        lines = enumerate(lines_of(text), 1)
        for row in islice(_sample(name, lines, delimiter), _SAMPLE_ROWS):
            sample.append(row)
            if len(sample) > _FEWEST_ROWS and sum(map(len, sample)) > _SAMPLE_CELLS:
                break
        if found := find_header(sample):
            even = np.mean([len(row) == len(sample[found[1]]) for row in sample[found[1] + 1 :]] or [False])
            guesses.append(((found[0], float(even)), delimiter, *found[1:], sample))
    if not guesses:
        lines = enumerate(lines_of(text), 1)
        # Says so if an open quote has hidden the rows.
        for number, line in islice(lines, _FEWEST_ROWS):
            _row(name, number, line, lines, max(",;\t|", key=text[:1000].count))
        return None
    _, delimiter, at, key, sample = max(guesses, key=lambda guess: guess[0])
    # Short rows are filled up. Half of the lines may be blank.
    limits.check_cells(name, max(text.count(delimiter), len(sample[at]) * (text.count("\n") - at - 1) // 2))
    lines = enumerate(lines_of(text), 1)
    above = list(islice(_sample(name, lines, delimiter), at + 1))[-2:-1]
    sections = _sections(Table(name, sample[at], key, delimiter=delimiter, title=_title(above)), lines)
    for table, data in sections:
        if key != EVERY_ROW and table.header == sample[at]:
            table.header = whole_header(sample, at, key)
        if data:
            _read_columns(table, data, decimal)
    return [table for table, _ in sections]


def _sample(name: str, lines: _Lines, delimiter: str) -> Iterator[Row]:
    # With the wrong separator, quotes do not pair up.
    with suppress(_UnclosedError):
        yield from filter(None, (_row(name, *line, lines, delimiter) for line in islice(lines, 10_000)))


class _UnclosedError(InputError):
    pass


def _row(name: str, number: int, line: str, lines: _Lines, delimiter: str) -> Row:
    """The cells of `line`, and of further `lines` while a quote is open. Empty for a blank or drawn line."""
    # A header may have ten commas between its labels.
    limits.check_size(name, line.count(delimiter) // 10)
    # Between spaces, the mark that makes a line a comment would count as a column.
    line = re.sub("^# +", "#", line.strip()) if delimiter == " " else line
    reader = csv.reader(
        chain([line], (text for _, text in lines)), delimiter=delimiter, skipinitialspace=True
    )
    with suppress(csv.Error):
        row = next(reader, [])
        if reader.line_num == 1 or all(cell.count("\n") <= _LINES_PER_CELL for cell in row):
            row = [cell.strip() for cell in (_rejoined(row, delimiter) if "{" in line else row)]
            return [] if all(map(_RULE.fullmatch, row)) else row
    raise _UnclosedError(
        f"{name}, line {number}: a quote is not closed, or a cell is far too long; correct it."
    )


def _rejoined(row: Row, delimiter: str) -> Row:
    """The row with `name{a="1",b="2"}` in one cell, though typed without the quotes that CSV wants."""
    cells: Row = []
    opened = None
    for cell in row:
        cells.append(cell)
        if opened is None and "{" in cell and "}" not in cell:
            opened = len(cells) - 1
        elif opened is not None and "}" in cell:
            if cell.count("}") > cell.count("{"):
                cells[opened:] = [delimiter.join(cells[opened:])]
            opened = None
    return cells


def _title(remarks: list[Row]) -> str:
    return " ".join(" ".join(remarks[-1]).strip(" #=-*:").split())[:200] if remarks else ""


def _sections(table: Table, lines: _Lines) -> list[tuple[Table, list[str]]]:
    """Each table with its lines of data, without repeated headers and the remarks around them."""
    name, delimiter = table.name, table.delimiter
    data, remarks, short = list[str](), list[tuple[int, Row]](), list[int]()
    sections = [(table, data)]
    for number, line in lines:
        if not _is_plain(table, line):
            if not (row := _row(name, number, line, lines, delimiter)):
                continue
            if not _is_data(table, row):
                titles, title = [cell.lower() for cell in row], table.header[table.key].lower()
                if title and title in titles:
                    above = _title([remark for _, remark in remarks])
                    table, data = Table(name, row, titles.index(title), delimiter=delimiter, title=above), []
                    sections.append((table, data))
                    remarks.clear()
                else:
                    remarks.append((number, [" ".join(row)] if row[0].startswith("#") else row))
                continue
            short += [number] * (len(row) < len(table.header))
            line = delimiter.join(
                '"{}"'.format(cell.replace('"', '""')) for cell in _fitted(table, number, row)
            )
        if remarks:
            _settle(table, remarks, among_data=bool(data))
        table.lines.append(number)
        data.append(line.removesuffix("\n"))
    _settle(table, remarks, among_data=False)
    if short == table.lines[-1:] and len(data) > 1:
        raise InputError(
            f"{name} is cut off: line {short[0]} has fewer cells than every other; delete that line."
        )
    return _without_page_breaks(sections)


def _is_plain(table: Table, line: str) -> bool:
    """Whether the line is plainly a whole row of data, which pandas can take as it stands."""
    delimiter = table.delimiter
    whole = delimiter != " " and line.count(delimiter) == len(table.header) - 1
    if not whole or ('"' in line and line.count('"') % 2):
        return False
    return line.split(delimiter, table.key + 1)[table.key].lstrip('"')[:1].isdigit() and "{" not in line


def _is_data(table: Table, row: Row) -> bool:
    cell, *twins = ("".join(row[index : index + 1]) for index in (table.key, *table.twins_of_key))
    if table.key == EVERY_ROW or any(time[:1].isdigit() for time in ([cell] if cell else twins)):
        return True
    filled = 2 * sum(map(bool, row)) > min(len(table.header), 3)
    is_header = table.header[table.key].lower() in (title.lower() for title in row if title)
    return filled and not is_header and bool(re.search(r"\d", cell)) and not _COMMENT_OR_TOTAL.match(cell)


def _settle(table: Table, remarks: list[tuple[int, Row]], among_data: bool) -> None:
    """Empties `remarks`, which are titles, units or totals. Among the data, one with numbers is a fault."""
    for number, row in remarks:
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


def _without_page_breaks(sections: list[tuple[Table, list[str]]]) -> list[tuple[Table, list[str]]]:
    """A repeated header heads another table if the times start over, and otherwise only another page."""
    joined = sections[:1]
    for table, data in sections[1:]:
        before, earlier = joined[-1]
        if data and earlier and table.header == before.header:
            around = [data[0], earlier[-1], *earlier[: _SAMPLE_ROWS if table.title else 1]]
            rows = csv.reader(around, delimiter=table.delimiter, skipinitialspace=True)
            first, last, *old = (row[table.key : table.key + 1] for row in rows)
            if first == last or first not in old or not (table.title or len(earlier) >= _FEWEST_ROWS):
                earlier += data
                before.lines += table.lines
                before.skipped += table.skipped
                continue
        joined.append((table, data))
    return joined


def _read_columns(table: Table, data: list[str], decimal: DecimalMark | None) -> None:
    limits.check_size(table.name, len(table.header) - 1)
    limits.check_cells(table.name, len(table.header) * len(data))
    # With a cell that is no plain number, or with quotes that pandas pairs otherwise, it raises ValueError.
    with suppress(ValueError):
        table.columns = _plain_columns(table, data, decimal)
    with suppress(ValueError):
        if not table.columns:
            text, names = "\n".join(data), range(len(table.header))
            cells = _read(text, sep=table.delimiter, names=names, dtype=object, na_filter=False)
            table.columns = list(np.vectorize(str.strip, otypes=[object])(cells.to_numpy().T))
    if not table.columns or len(table.columns[0]) != len(data):
        raise InputError(f"{table.name} has quotes that do not pair up; correct them, or export it again.")


def _plain_columns(table: Table, data: list[str], decimal: DecimalMark | None) -> list[NDArray[Any]]:
    """The key as text and the other columns as floats. Empty if the spelling of the numbers may matter."""
    key, delimiter = table.key, table.delimiter
    # Where commas are decimal marks, spreadsheets separate cells by semicolons.
    comma = delimiter != "," and _DECIMAL_COMMA.search(data[0][:1000] + "\n")
    mark = "comma" if comma else "unknown" if delimiter == ";" else "point"
    if key == EVERY_ROW or mark != (decimal or mark) or mark == "unknown":
        return []
    rows = [line.split(delimiter, key + 1) for line in data]
    times = [row.pop(key).strip(' "') for row in rows]
    # Where times repeat, a number may be a label.
    if len(set(times)) < len(times):
        return []
    # As one long column, since pandas spends more on a column than on a hundred cells.
    cells = "\n".join(chain.from_iterable(rows)).replace(delimiter, "\n") + "\n"
    values = _read(cells, sep="\x1f", names=[0], dtype=np.float64, decimal="," if comma else ".")[0]
    columns = list(values.to_numpy().reshape(len(data), len(table.header) - 1).T.copy())
    return [*columns[:key], np.array(times, dtype=object), *columns[key:]]


def _read(text: str, **options: Any) -> pd.DataFrame:
    stream = io.BytesIO(text.encode())
    frame: pd.DataFrame = pd.read_csv(stream, skipinitialspace=True, skip_blank_lines=False, **options)
    return frame
