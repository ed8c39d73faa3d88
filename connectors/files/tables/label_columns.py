"""Which columns of a long table say what series a row belongs to, and which hold its values."""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from connectors.files.series import Floats
from connectors.files.tables.numbers import is_numeric
from connectors.files.tables.table import LABEL, NAME, STATISTIC, VALUE, Table
from connectors.files.tables.time_column import holds_dates

_NUMERIC_LABEL = re.compile(r"(?i)code|status([ _]?code)?|cpu|core|shard|partition|port")
_REPEATS = 1.2
"""Rows for each time. A few repeated rows are an overlap; more are several series."""
_SPARSEST = 0.6
"""The share of all times that the series of a numbered label fill."""
_IN_RHYTHM, _WORTH_A_LABEL = 0.7, 0.02
"""The share of rows that keep their pace in series that lose some scrapes, and what a label must add."""
_MOST_TRIED, _RHYTHM_ROWS, _RHYTHM_COLUMNS = 32, 20_000, 8


def roles_of(table: Table, indexes: Sequence[int], times: Floats) -> tuple[list[int], list[int], list[int]]:
    """The columns of labels, those of values, and those of free text."""
    repeated, values = len(times) >= _REPEATS * len(np.unique(times)), table.titled(VALUE, indexes)
    texts = [index for index in indexes if not is_numeric(table, index)]
    labels = [i for title in (NAME, LABEL) for i in table.titled(title, indexes if repeated else texts)]
    labels += [i for i in texts if table.header[i] == "Label" and table.titled(STATISTIC, indexes)]
    if repeated and values:
        labels += [index for index in table.titled(_NUMERIC_LABEL, indexes) if _is_few(table, index)]
    numeric = sorted(set(indexes) - {*texts, *labels})
    texts = [index for index in texts if index not in labels and not holds_dates(table.cells(index))]
    for index in texts:
        if _is_label(table, times, labels, index) or (values and "{" in table.columns[index][0]):
            labels.append(index)
    texts = [index for index in texts if index not in labels and len(set(table.cells(index))) > 1]
    candidates = [index for index in numeric[:_MOST_TRIED] if index not in values]
    # One column must be left to hold values, and they usually stand last.
    numbered = _numbered_labels(table, times, labels, candidates) if repeated else []
    labels += numbered if len(numbered) < len(numeric) else []
    numeric = [index for index in numeric if index not in labels]
    labels += _by_rhythm(table, times, labels, [*texts, *(i for i in candidates if i in numeric[:-1])])
    return sorted(labels), [i for i in numeric if i not in labels], [i for i in texts if i not in labels]


def series_numbers(table: Table, labels: Sequence[int]) -> NDArray[np.intp]:
    """For each row, the number of its series under these labels, in order of first appearance."""
    series = np.zeros(len(table.lines), dtype=np.intp)
    for index in labels:
        series = pd.factorize(series * (len(series) + 1) + pd.factorize(table.columns[index])[0])[0]
    return series


def _is_few(table: Table, index: int) -> bool:
    return len(pd.unique(table.columns[index])) ** 2 <= len(table.lines)


def _points(times: Floats, series: NDArray[np.intp]) -> int:
    """How many different pairs of a time and a series there are."""
    return len(pd.unique(series * len(times) + pd.factorize(times)[0]))


def _is_label(table: Table, times: Floats, labels: list[int], index: int) -> bool:
    """Whether a column of text describes the series so far, or tells lasting ones apart."""
    before, series = series_numbers(table, labels), series_numbers(table, [*labels, index])
    steps = np.diff(times)
    # Targets that are scraped at different moments take turns, or stand in blocks.
    take_turns = np.count_nonzero(np.diff(series)) > 0.9 * len(steps) and np.bincount(series).min() >= 5
    staggered = not labels and (take_turns or ((steps > 0).any() and (steps < 0).any()))
    separates = 2 * series.max() < len(times) and (
        staggered or _points(times, series) > _points(times, before)
    )
    return bool(separates or (labels and series.max() == before.max()))


def _numbered_labels(table: Table, times: Floats, labels: list[int], candidates: list[int]) -> list[int]:
    """The columns of recurring numbers, such as status codes, that together tell rows at one time apart."""
    points, moments = _points(times, series_numbers(table, labels)), len(np.unique(times))
    found: list[int] = []
    for index in candidates if moments > 1 and points * _REPEATS <= len(times) else ():
        finer = series_numbers(table, [*labels, *found, index])
        count = _points(times, finer)
        if count > points and count >= _SPARSEST * (finer.max() + 1) * moments:
            points, found = count, [*found, index]
    return found if points == len(times) else []


def _by_rhythm(table: Table, times: Floats, labels: list[int], candidates: list[int]) -> tuple[int, ...]:
    """Further labels that give each series an even pace, where targets share no time."""
    rows = np.argsort(times, kind="stable")[:_RHYTHM_ROWS]

    def rhythm(series: NDArray[np.intp]) -> float:
        # The first two rows of a series count against it, so that splinters never win.
        order = np.argsort(series, kind="stable")
        steps = np.where(np.diff(series[order]) == 0, np.diff(times[rows][order]), 0)
        return float(((steps[1:] > 0) & np.isclose(steps[1:], steps[:-1], rtol=0.1)).sum() / len(rows))

    present = rhythm(series_numbers(table, labels)[rows])
    few = [i for i in candidates if present <= 1 - _WORTH_A_LABEL and _is_few(table, i)][:_RHYTHM_COLUMNS]
    codes = {i: pd.factorize(series_numbers(table, [*labels, i])[rows])[0] for i in few}
    rhythms = {
        keys: rhythm(np.dot(len(rows) ** np.arange(count), [codes[key] for key in keys]))
        for count in (1, 2, 3)
        for keys in combinations(few, count)
    }
    best = max(rhythms, key=lambda keys: rhythms[keys] - _WORTH_A_LABEL * len(keys), default=())
    return best if best and rhythms[best] > max(_IN_RHYTHM, present + _WORTH_A_LABEL * len(best)) else ()
