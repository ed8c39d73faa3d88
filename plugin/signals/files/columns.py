"""Raw counters, buckets, summaries and start times as the signals that a server would give."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from connectors import promql
from connectors.errors import some
from connectors.frame import Frame, Signal
from detectors.arrays import Floats
from plugin.catalog import Catalog, load, metric_types
from plugin.catalog.metric_types import Kind
from plugin.signals.files import functions

_FEWEST_RISES = 8
"""A gauge rarely rises this often without a fall."""
_COARSE_STEP = 60.0
"""Rows further apart than this are no scrapes but thinned ones, and a window need not survive a lost one."""


@dataclass(frozen=True)
class Column:
    """A signal with its points, and the file's columns that it stands for."""

    signal: Signal
    values: Floats
    unknown: NDArray[np.bool_]
    rows: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Columns:
    """A file's series as they stand."""

    frame: Frame
    types: Mapping[str, str]
    catalog: Catalog = field(default_factory=load)
    _counters: dict[str, bool] = field(default_factory=dict)

    _untyped: dict[str, bool] = field(default_factory=dict)

    @cached_property
    def named(self) -> Mapping[str, list[int]]:
        """Rows by metric, without the columns that an expression heads."""
        rows = defaultdict(list)
        for row, signal in enumerate(self.frame.signals):
            if signal.derivation == "raw":
                rows[signal.name].append(row)
        return dict(rows)

    @cached_property
    def gaps(self) -> NDArray[np.bool_]:
        """The rows in which the file has nothing at all."""
        return np.asarray(self.frame.unknown.all(axis=0))

    def accumulates(self, name: str) -> bool:
        if name not in self._counters:
            declared = "counter" in (self.types.get(name), self.types.get(name.removesuffix("_total")))
            self._counters[name] = declared or functions.accumulate(self.frame.values[self.named[name]])
        return self._counters[name]

    def is_untyped_counter(self, name: str) -> bool:
        """Whether a metric without a type counts whole events, and did so from the start of the file."""
        if name not in self._untyped:
            self._untyped[name] = (
                self.types.get(name) != "gauge"
                and metric_types.may_be_a_counter(name, self.catalog)
                and _counts_up(self.frame.values[self.named[name]])
            )
        return self._untyped[name]

    def column(self, row: int) -> Column:
        return Column(self.frame.signals[row], self.frame.values[row], self.frame.unknown[row], (row,))


def frame_of(source: Frame, watched: Iterable[Column]) -> Frame:
    columns = list({column.signal.id: column for column in watched}.values())
    signals = tuple(column.signal for column in columns)
    if signals == source.signals:
        return source
    shape = (len(columns), len(source.times))
    values = np.array([column.values for column in columns], dtype=np.float64).reshape(shape)
    unknown = np.array([column.unknown for column in columns], dtype=np.bool_).reshape(shape)
    return Frame(source.times, signals, values, unknown, source.notes)


def may_accumulate(signal: Signal, types: Mapping[str, str], values: Floats) -> bool:
    """Asked before the other metrics are known, so `_sum` and `_count` count without their partners."""
    suspect = signal.name.endswith(("_sum", "_count")) or metric_types.kind_of(
        signal.name, signal.labels, types=types
    ) in ("counter", "bucket")
    return suspect and signal.derivation == "raw" and functions.accumulate(values[np.newaxis])


def derive(columns: Columns) -> tuple[list[Column], list[str]]:
    """The signals to watch, in the file's order, and notes."""
    frame = columns.frame
    derived = [columns.column(row) for row, signal in enumerate(frame.signals) if signal.derivation != "raw"]
    deriver = _Deriver(columns)
    for name, rows in columns.named.items():
        by_kind: defaultdict[Kind, list[int]] = defaultdict(list)
        for row in rows:
            by_kind[deriver.kind(frame.signals[row])].append(row)
        for kind, alike in by_kind.items():
            derived += deriver.columns(kind, name, alike)
    notes = []
    if deriver.already_rates:
        notes.append(
            "These are named like counters but rise and fall, so they were read as they stand: "
            f"{some(sorted(deriver.already_rates))}."
        )
    return sorted(derived, key=lambda column: column.rows), notes


class _Deriver:
    def __init__(self, columns: Columns) -> None:
        self._columns, self._frame = columns, columns.frame
        step = self._frame.step
        self._window = round(max(metric_types.rate_window(min(step, _COARSE_STEP)), 2 * step, 0.001), 3)
        self._starts = functions.starts_of(self._frame.times, self._window, least=2)
        self.already_rates: set[str] = set()

    def kind(self, signal: Signal) -> Kind:
        columns = self._columns
        kind = metric_types.kind_of(
            signal.name, signal.labels, names=columns.named, types=columns.types, catalog=columns.catalog
        )
        if kind == "gauge" and _is_respelled_counter(signal):
            kind = "counter"
        if kind == "gauge" and columns.is_untyped_counter(signal.name):
            kind = "counter"
        if kind == "left_out" and "quantile" in signal.labels:
            return kind if columns.accumulates(f"{signal.name}_count") else "gauge"
        return "gauge" if kind == "native_histogram" or len(self._frame.times) < 2 else kind

    def columns(self, kind: Kind, name: str, rows: list[int]) -> list[Column]:
        values = self._frame.values[rows] if kind != "gauge" else self._frame.values
        # People call an availability "uptime". A real clock, like an info metric, never falls by a little.
        if kind == "left_out" and (
            "quantile" in self._frame.signals[rows[0]].labels or functions.accumulate(values)
        ):
            return []
        if kind == "start_time":
            return self._each(kind, rows, functions.count_steps(_without_jitter(values), self._starts))
        if kind == "uptime" and functions.accumulate(values):
            return self._each(kind, rows, functions.count_steps(values, self._starts, falls_only=True))
        if kind == "bucket":
            return self._quantiles(name, rows)
        if kind == "sum" and self._columns.accumulates(metric_types.count_beside(name)):
            return self._means(name, rows)
        if kind == "counter" and self._columns.accumulates(name):
            return self._each(kind, rows, self._rates(rows))
        if kind == "counter":
            self.already_rates.add(name)
        return [self._columns.column(row) for row in rows]

    def _rates(self, rows: list[int]) -> Floats:
        return functions.slope(self._frame.times, self._frame.values[rows], self._starts, counter=True)

    def _derived(self, kind: Kind, rows: list[int], values: Floats, basis: Floats) -> Column:
        """`basis` is NaN where a window held too few samples, which says nothing if the series was there."""
        source = self._frame.signals[rows[-1]]
        signal = metric_types.signal_for(kind, source.name, source.labels, self._window)
        if not source.query:
            signal = replace(signal, id=f"{signal.derivation} of {source.id}", query="")
        there = ~np.isnan(self._frame.values[rows[-1]]) | self._frame.unknown[rows[-1]]
        unknown = (np.isnan(basis) & there) | self._frame.unknown[rows[-1]] | np.isinf(values)
        return Column(signal, np.where(unknown, np.nan, values), unknown, tuple(rows))

    def _each(self, kind: Kind, rows: list[int], values: Floats) -> list[Column]:
        return [self._derived(kind, [row], own, own) for row, own in zip(rows, values, strict=True)]

    def _means(self, name: str, rows: list[int]) -> list[Column]:
        signals = self._frame.signals
        counts = {
            frozenset(signals[row].labels.items()): row
            for row in self._columns.named[metric_types.count_beside(name)]
        }
        means = []
        for row in rows:
            if (partner := counts.get(frozenset(signals[row].labels.items()))) is None:
                means += self._each("counter", [row], self._rates([row]))
                continue
            total, count = self._rates([row, partner])
            means.append(self._derived("sum", [row], total / np.where(count > 0, count, np.nan), count))
        return means

    def _quantiles(self, name: str, rows: list[int]) -> list[Column]:
        signals, raw = self._frame.signals, self._columns.accumulates(name)
        quantiles: list[Column] = []
        for members, bounds in histograms({row: signals[row].labels for row in rows}):
            if len(members) < 2 or bounds[-1] != np.inf:
                # Without its last bucket a histogram has no quantile, but each bucket is still a counter.
                rest = (
                    self._each("counter", members, self._rates(members))
                    if raw
                    else map(self._columns.column, members)
                )
                quantiles += rest
                continue
            counts = self._rates(members) if raw else self._frame.values[members]
            values = functions.bucket_quantile(metric_types.QUANTILE, bounds, counts)
            column = self._derived("bucket", members, values, counts[-1])
            if not raw:
                buckets = promql.selector(name, column.signal.labels)
                text = f"histogram_quantile({metric_types.QUANTILE}, {buckets})"
                column = replace(column, signal=replace(column.signal, id=text, query="", window=0.0))
            quantiles.append(column)
        return quantiles


def _counts_up(values: Floats) -> bool:
    early = np.diff(values[:, : max(values.shape[1] // 3, _FEWEST_RISES + 1)])
    rises = int((early > 0).sum(axis=1).max(initial=0))
    is_steady = rises >= max(_FEWEST_RISES, metric_types.RISES_OF_A_COUNTER * early.shape[1])
    return is_steady and not (early < 0).any() and not (values % 1 > 0).any() and functions.accumulate(values)


def _without_jitter(starts: Floats) -> Floats:
    """Start times, with those within a few seconds of a series' first one made equal to it."""
    first = np.take_along_axis(starts, np.isnan(starts).argmin(axis=1)[:, np.newaxis], axis=1)
    return np.where(np.abs(starts - first) < metric_types.START_TIME_JITTER / 2, first, starts)


def _is_respelled_counter(signal: Signal) -> bool:
    """`requests_total orders`, as Grafana shows a lone label, or a name in capitals or in words."""
    name = signal.name
    ending = r"[_ ]total$" if signal.labels else r"\w_total\b"
    return (" " in name or name.isupper()) and bool(re.search(ending, name, re.IGNORECASE))


def histograms(labels_of: Mapping[int, Mapping[str, str]]) -> list[tuple[list[int], Floats]]:
    """The rows of each histogram, by rising bound, and those bounds."""
    groups = defaultdict(list)
    for row, labels in labels_of.items():
        if not np.isnan(bound := functions.bound_of(labels.get("le", ""))):
            groups[frozenset(pair for pair in labels.items() if pair[0] != "le")].append((bound, row))
    ordered = map(sorted, groups.values())
    return [([row for _, row in group], np.array([bound for bound, _ in group])) for group in ordered]
