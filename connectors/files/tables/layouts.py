"""Tables as series: wide (a column each), long (a row for each sample), and the forms between."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from connectors.errors import InputError, some
from connectors.files import limits
from connectors.files.headers import headed, labelled, tags_in
from connectors.files.options import ReadOptions
from connectors.files.series import Contents, Floats, disagree
from connectors.files.tables.label_columns import roles_of, series_numbers
from connectors.files.tables.numbers import is_numeric, read_numbers, unit_factors
from connectors.files.tables.table import NAME, STATISTIC, TAGS, VALUE, Table
from connectors.files.tables.time_column import row_times
from connectors.files.times import is_moment
from connectors.frame import Signal

_ROW_NUMBER = re.compile(r"(?i)|#|unnamed: \d+|index|idx|row|id|no\.?|nr\.?")
_UNIT = re.compile(r"(?i)units?|uom|einheit|unité|unidad")
_MANY_DISPUTES = 10


def read_table(table: Table, options: ReadOptions, contents: Contents) -> None:
    """Adds the table's series to `contents`."""
    # `Time 95` may as well be a percentile.
    timed = [i for i in table.twins_of_key if is_moment(table.first(i)) or not table.first(i)]
    keys = timed if table.key in timed else table.twins_of_key
    for part in _side_by_side(table, keys) if len(keys) > 1 else [table]:
        _add_series(part, options, contents)


def _side_by_side(table: Table, keys: list[int]) -> Iterator[Table]:
    """Each time column with its own columns. Grafana's frames that are not joined by time have one each."""
    if keys[-1] == len(table.header) - 1 and keys[0] > 0:
        spans = [range(before + 1, key) for before, key in pairwise([-1, *keys])]
    else:
        spans = [range(start, end) for start, end in pairwise([0, *keys[1:], len(table.header)])]
    labels = [i for i in spans[0] if i != keys[0] and not is_numeric(table, i)]
    for key, span in zip(keys, spans, strict=True):
        own, rows = [i for i in span if i != key], [row for row, time in enumerate(table.cells(key)) if time]
        # Frames joined by a label have it once.
        joined = key != keys[0] and all(is_numeric(table, index) for index in own)
        kept = [key, *(labels if joined else ()), *own]
        if own and rows:
            header, columns = [table.header[i] for i in kept], [table.columns[i][rows] for i in kept]
            lines = [table.lines[row] for row in rows]
            yield replace(table, header=header, key=0, columns=columns, lines=lines)


def _add_series(table: Table, options: ReadOptions, contents: Contents) -> None:
    times, indexes = row_times(table, _without_bookkeeping(table), options)
    keys, measured, texts = roles_of(table, _move_units_into_cells(table, indexes), times.early)
    if not measured:
        raise InputError(f"{table.name} has no column of numbers beside its times; export the values.")
    if texts:
        titles = some([table.header[index] for index in texts])
        contents.notes.append(f"Columns of text in {table.name} were left out: {titles}.")
    contents.zoneless |= times.zoneless
    values, suffixes = read_numbers(table, measured, options.decimal)
    series = series_numbers(table, keys)
    limits.check_size(table.name, int(series.max() + 1) * len(measured))
    header = [title.removeprefix("#").strip() or f"column {i + 1}" for i, title in enumerate(table.header)]
    cells = {header[key]: table.cells(key) for key in keys}
    constant = {title for title, column in cells.items() if len(set(column)) == 1}
    for rows in np.split(np.argsort(series, kind="stable"), np.bincount(series).cumsum()[:-1]):
        labels = {title: column[rows[0]] for title, column in cells.items() if column[rows[0]]}
        own, filled = values[:, rows] if keys else values, measured
        if labels:
            # In a long table, a column may be for other series only.
            kept = np.flatnonzero(~np.isnan(own).all(axis=1))
            own, filled = own[kept], [measured[column] for column in kept]
        signals = [signal_of(header[index], labels, constant, len(filled) == 1) for index in filled]
        for at, index in enumerate(filled):
            if index in suffixes:
                own[at] *= unit_factors(table, index, rows, suffixes[index][rows], signals[at].name)
        moments, disputed = times[rows].settled(own, table.name), contents.disputed
        contents.add(signals, moments, own, table.title)
        if contents.disputed > disputed:
            _refuse_mixture(table.name, moments, own, not labels and bool(VALUE.fullmatch(signals[0].id)))


def signal_of(title: str, cells: dict[str, str], constant: set[str], alone: bool) -> Signal:
    """The signal of the column `title` in the rows whose labels are `cells`. `alone`, no other has values."""
    if not cells:
        return headed(title)
    labels, is_value = dict(cells), bool(VALUE.fullmatch(title))
    if "_measurement" in labels and "_field" in labels:
        # As Telegraf names InfluxDB's fields for Prometheus.
        family, field = labels.pop("_measurement"), labels["_field"]
        labels["_field"] = family if field in ("value", "gauge", "counter") else f"{family}_{field}"
    naming = [label for label in labels if NAME.fullmatch(label)]
    naming += [label for label, cell in labels.items() if re.match(r"[\w:.]+\{", cell) or "__name__" in cell]
    naming += [label for label in labels if is_value and label.lower() in ("name", "target", "label")]
    # CloudWatch's `Label` names the metric whose statistics stand beside it.
    naming += [label for label in labels if label == "Label" and STATISTIC.fullmatch(title)]
    signal = headed(labels.pop(naming[0]) if naming else title)
    if naming and not alone and (not is_value or "#" in title):
        signal = labelled(f"{signal.name}_{title}", signal.labels)
    # Beside `name{a="1"}`, a column that says the same in every row is a remark.
    if not labels or (signal.labels and constant.issuperset(labels)):
        return signal
    merged: dict[str, str] = {}
    for label, cell in labels.items():
        is_selector = "=" in cell or cell.startswith("{")
        inside = headed(cell).labels if is_selector else TAGS.fullmatch(label) and tags_in(cell)
        merged |= inside or {label: cell}
    return labelled(signal.name, merged | dict(signal.labels))


def _without_bookkeeping(table: Table) -> list[int]:
    """The columns other than the key, blank ones, row numbers, and the numbers of InfluxDB's tables."""
    indexes, dropped = range(len(table.header)), {table.key}
    if "_time" in table.header:
        dropped.update(table.titled(re.compile("table|result"), indexes))
    for index in table.titled(_ROW_NUMBER, indexes):
        cells = table.cells(index)
        if not any(cells) or (all(map(str.isdigit, cells)) and 2 * len(set(cells)) > len(cells)):
            dropped.add(index)
    return [index for index in indexes if index not in dropped]


def _move_units_into_cells(table: Table, indexes: list[int]) -> list[int]:
    """Appends a column of units to the values or statistics beside it, and returns the other columns."""
    units = table.titled(_UNIT, [index for index in indexes if table.is_text(index)])
    if len(units) != 1 or re.search(r"[\d.]", "".join(table.cells(units[0]))):
        return indexes
    values = table.titled(VALUE, indexes) or table.titled(STATISTIC, indexes)
    values = [index for index in values if table.header[index] != "SampleCount"]
    for index in values:
        ends_in_digit = [value[-1:].isdigit() for value in table.cells(index)]
        table.columns[index][ends_in_digit] += " " + table.columns[units[0]][ends_in_digit]
    return [index for index in indexes if not values or index != units[0]]


def _refuse_mixture(name: str, times: Floats, values: Floats, nameless: bool) -> None:
    """Refuses many rows that share times, unless they are one series that has lost its seconds."""
    order, distinct = np.argsort(times, kind="stable"), np.unique(times)
    disputed = (disagree(values[:, order[1:]], values[:, order[:-1]]) & (np.diff(times[order]) == 0)).sum()
    if disputed < _MANY_DISPUTES or 2 * disputed < len(distinct):
        return
    period = round(len(times) / len(distinct))
    # Series take turns if some column is far more like itself a period on than like its next row.
    near, far = (np.nansum(np.abs(values[:, lag:] - values[:, :-lag]), axis=1) for lag in (1, period))
    ordered = (np.diff(times) >= 0).all() or (np.diff(times) <= 0).all()
    if not ordered or nameless or (2 * period < len(times) and (2 * far < near).any()):
        raise InputError(
            f"{name} has several values for most times, and no column that tells their "
            "series apart; export it with the series' names, or with a column for each."
        )
    if len(distinct) == 1 or np.diff(distinct).min() > 60:
        raise InputError(
            f"{name} has about {period:,} rows for each time, so its times were rounded or "
            "lack the time of day; export it with full timestamps."
        )
