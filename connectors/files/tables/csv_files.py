"""A CSV file as series, after mending what spreadsheets, shells and `cat` do to it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from connectors.errors import InputError, shown
from connectors.files.open import Document
from connectors.files.options import ReadOptions
from connectors.files.series import Contents
from connectors.files.tables.delimited import EVERY_ROW, tables_of
from connectors.files.tables.layouts import read_table, signal_of
from connectors.files.tables.table import Row, Table
from connectors.files.tables.time_column import CLOCK, find_time_header, is_time_name
from connectors.files.times import is_moment, parse_cell

_WHOLE_ROW_QUOTED = re.compile(r'^"((?:[^"\n]++|"")*+)"$', re.MULTILINE)
_MOST_LABEL_COLUMNS = 32


def read_csv(document: Document, options: ReadOptions) -> Contents:
    name, text = document.name, document.text
    # Grafana's exports lack their last line end, so `cat` glues the next header to a value.
    if (first := re.match(r'"\w{1,20}"[,;\t]', text)) and text.find(first[0], 1) > 0:
        text = re.sub(rf'(?<![,;\t\n" =])(?={re.escape(first[0])})(?!\A)', "\n", text)
    # The lines that database shells draw between columns.
    mended = Document(name, text.replace("│", "|").replace("┃", "|"))
    tables = tables_of(mended, find_time_header, options.decimal)
    if tables is None and _WHOLE_ROW_QUOTED.match(text):
        # What a spreadsheet saves after opening a file with the wrong separator.
        unquoted = _WHOLE_ROW_QUOTED.sub(lambda row: row[1].replace('""', '"'), text)
        tables = tables_of(Document(name, unquoted), find_time_header, options.decimal)
    tables = tables or [_transposed(table) for table in tables_of(mended, _find_times_across, None) or ()]
    if not tables:
        raise _no_table(mended)
    contents = Contents(name)
    for table in tables:
        skipped = [line for line, has_number in table.skipped if has_number]
        contents.notes += (f"{name}, line {line}, has no time and was skipped." for line in skipped[:3])
        if table.lines:
            if table is tables[-1] and not text.endswith("\n"):
                _drop_cut_cell(table, contents)
            read_table(table if len(tables) > 1 else replace(table, title=""), options, contents)
    return contents


def _drop_cut_cell(table: Table, contents: Contents) -> None:
    """Marks the last value as unknown if it seems cut short, which would look like a steep fall."""
    *earlier, last = table.cells(-1)[-200:]
    earlier = [cell.partition(".")[0] for cell in earlier if cell]
    shorter = len(earlier) > 4 and len(last) < min(map(len, earlier)) and last[:1] == earlier[-1][:1]
    if shorter and last.isdigit() and last != "0" and table.key != len(table.header) - 1:
        table.columns[-1] = table.columns[-1].copy()
        table.columns[-1][-1] = "inf"
        contents.notes.append(
            f"{table.where(-1)} seems cut off inside its last value, {last}, which was left out."
        )


def _find_times_across(rows: Sequence[Row]) -> tuple[float, int, int] | None:
    for at, row in enumerate(rows[:-1]):
        times = row[_label_columns(row) :][:8]
        if len(times) > 2 and all(map(is_moment, times)):
            return (1, at, EVERY_ROW) if parse_cell(rows[at + 1][0]) is None else None
    return None


def _label_columns(header: Row) -> int:
    return 1 + len(list(takewhile(lambda title: not is_moment(title), header[1:_MOST_LABEL_COLUMNS])))


def _transposed(table: Table) -> Table:
    """The usual table, from one with a row for each series and a column for each time."""
    count, names = _label_columns(table.header), table.cells(0)
    columns = [np.array(table.header[count:], dtype=object), *np.array(table.columns[count:]).T]
    if count > 1:
        titles = [title or f"level {level}" for level, title in enumerate(table.header[:count])]
        keys = zip(*table.columns[:count], strict=True)
        names = [signal_of("value", dict(zip(titles, key, strict=True)), set(), True).id for key in keys]
    return replace(
        table, header=["time", *names], key=0, columns=columns, lines=table.lines[:1] * len(columns[0])
    )


def _no_table(document: Document) -> InputError:
    name, numbered = document.name, enumerate(document.text[:100_000].split("\n"), 1)
    lines = [(number, line.strip()) for number, line in numbered if line.strip()][:20]
    rows = [[cell.strip(' "') for cell in re.split(r"[,;\t|]| {2,}", line[:2000])] for _, line in lines]
    if any(CLOCK.fullmatch(row[0][:20]) for row in rows[1:]):
        return InputError(f"{name} has times of day without a date; export it with full timestamps.")
    if not rows or (len(rows[0]) > 1 and any(map(is_moment, rows[0]))):
        return InputError(f"{name} has no header; add a first row that names the time and each series.")
    if len(rows) == 1 and any(map(is_time_name, rows[0])):
        return InputError(f"{name} has a header and no rows; export a range that holds data.")
    for header, row, (number, _) in zip(rows, rows[1:], lines[1:], strict=False):
        for title, cell in zip(header, row, strict=False):
            if len(header) > 1 and is_time_name(title):
                return InputError(
                    f"{name}, line {number}: {shown(cell)} under {shown(title)} is not a whole date "
                    "and time; write times as 2025-03-14T10:40:00Z or as Unix seconds."
                )
    return InputError(
        f"{name} has no column of times beside columns of values (it begins {shown(lines[0][1])}); "
        "give CSV with a time column, JSON from query_range, or OpenMetrics text."
    )
