"""Meanings for all signals of a frame, with what only the frame shows: limits, peaks and exporters."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from connectors.frame import Frame, Signal
from connectors.meaning import Meaning
from connectors.units import unit_of
from plugin.catalog import fallback
from plugin.catalog.lookup import Catalog, load
from plugin.catalog.schema import Limit

_MONITORING = re.compile(
    r"(?:^|[/_.-])(?:exporter|kube-state-metrics|cadvisor|blackbox|pushgateway|alertmanager|otelcol"
    r"|otel-collector|opentelemetry-collector|telegraf|promtail|vmagent|grafana|foreshock)(?:$|[/_.-])"
    r"|^prometheus(?:$|-k8s|-server|-operator|-[a-z]+-expo?r?t?$|-[a-z]{3,4}$)",
    re.IGNORECASE,
)
_PROGRAM_LABELS = ("groupname", "container", "workload", "pod", "name", "service", "app", "job")
_TARGET_LABELS = ("job", "instance", "namespace", "workload")
_SELF_REPORTED = ("prometheus_client", "go")
"""The files whose metrics a scraped program reports of itself."""
_RUNS_OUT = frozenset({"memory", "disk", "pool", "connections", "descriptors"})
_LEVEL_WORDS = frozenset({"in", "use", "used", "usage", "active", "current", "open", "busy", "count"})
_LIMIT_WORDS = frozenset({"max", "maximum", "limit", "capacity", "quota"})
_UNLIMITED = 2.0**60
_RISES_OF_A_PEAK = 3


def with_meanings(frame: Frame, catalog: Catalog | None = None) -> Frame:
    """The frame with every signal's meaning."""
    catalog, signals = catalog or load(), frame.signals
    meanings = [catalog.meaning(signal) for signal in signals]
    for row in _peaks(frame, meanings):
        meanings[row] = replace(
            meanings[row], kind="bookkeeping", worse=0, source="its values only ever rise"
        )
    for row in list(_of_exporters(signals, meanings, catalog)):
        meanings[row] = replace(meanings[row], reporter=True)
    for row, limit in list(_Limits(frame, meanings, catalog)):
        meanings[row] = replace(meanings[row], limit=limit)
    told = (s if s.meaning == m else replace(s, meaning=m) for s, m in zip(signals, meanings, strict=True))
    return replace(frame, signals=tuple(told))


def _peaks(frame: Frame, meanings: Sequence[Meaning]) -> Iterator[int]:
    """Unknown gauges that rose from early on and never fell: high-water marks, totals and clocks."""
    for row, (signal, meaning) in enumerate(zip(frame.signals, meanings, strict=True)):
        if meaning.kind == "unknown" and signal.derivation == "raw":
            values = frame.values[row]
            steps = np.diff(values[~np.isnan(values)])
            early = np.count_nonzero(steps[: len(steps) // 3] > 0)
            if early >= _RISES_OF_A_PEAK and not (steps < 0).any():
                yield row


def _of_exporters(signals: Sequence[Signal], meanings: Sequence[Meaning], catalog: Catalog) -> Iterator[int]:
    """The rows that measure an exporter's own process."""
    exporting, serving, own, watched = set(), set(), [], []
    for row, (signal, meaning) in enumerate(zip(signals, meanings, strict=True)):
        known = catalog.known(signal.name)
        if known and known.source in _SELF_REPORTED:
            own.append(row)
        elif known and known.file.exporter:
            exporting.add(_target(signal))
            if known.source in ("cadvisor", "process_exporter") or signal.name.startswith("kube_pod_"):
                watched.append(row)
        elif meaning.topic in ("requests", "consumed") and not meaning.reporter:
            serving.add(_target(signal))
    hosts = {_target(s) for s, meaning in zip(signals, meanings, strict=True) if meaning.host}
    for row in own:
        signal, target = signals[row], _target(signals[row])
        # A host that is down shows only in its exporter's `up`.
        if target in serving or (signal.name == "up" and target in hosts):
            continue
        if target in exporting or _is_monitoring(signal.labels, _PROGRAM_LABELS[1:]):
            yield row
    yield from (
        row for row in watched if _is_monitoring(signals[row].labels, _PROGRAM_LABELS[:5], first=True)
    )


def _target(signal: Signal) -> tuple[str | None, ...]:
    return tuple(map(signal.labels.get, _TARGET_LABELS))


def _is_monitoring(labels: Mapping[str, str], names: Sequence[str], *, first: bool = False) -> bool:
    values = [labels[name] for name in names if name in labels]
    return any(map(_MONITORING.search, values[:1] if first else values))


class _Limits:
    """Yields the rows of resources with the value at which each runs out."""

    def __init__(self, frame: Frame, meanings: Sequence[Meaning], catalog: Catalog) -> None:
        self._frame, self._meanings, self._catalog = frame, meanings, catalog
        self._rows: defaultdict[str, list[int]] = defaultdict(list)
        for row, signal in enumerate(frame.signals):
            self._rows[signal.name].append(row)
        self._by_stem = {
            stem: name
            for name in self._rows
            if (stem := _stem(name, _LIMIT_WORDS)) != _stem(name, frozenset())
        }
        self._indexes: dict[tuple[object, ...], dict[tuple[str | None, ...], int]] = {}

    def __iter__(self) -> Iterator[tuple[int, float]]:
        for name, rows in self._rows.items():
            named = self._by_stem.get(_stem(name, _LEVEL_WORDS)) if self._by_stem else None
            guessed = (Limit(metric=named),) if named and not self._catalog.known(name) else ()
            for row in rows:
                meaning = self._meanings[row]
                if meaning.kind == "saturation" and (limit := self._limit(row, meaning, guessed)) is not None:
                    yield row, limit

    def _limit(self, row: int, meaning: Meaning, guessed: tuple[Limit, ...]) -> float | None:
        signal = self._frame.signals[row]
        if meaning.topic in _RUNS_OUT and meaning.worse < 0:
            return 0.0
        if meaning.unit in ("ratio", "percent"):
            unit = unit_of(meaning.unit)
            return 1 / unit.factor if unit and meaning.topic in _RUNS_OUT else None
        for limit in self._catalog.limits(signal) or guessed:
            if (value := self._value(signal, limit)) is None:
                continue
            # A namesake in another unit, or of one replica where the signal sums several, is no limit.
            if not guessed or value * 1.05 >= np.fmax.reduce(self._frame.values[row]) >= value / 1_000:
                return value
        return None

    def _value(self, signal: Signal, limit: Limit) -> float | None:
        rows, signals = self._rows.get(limit.metric), self._frame.signals
        if not rows:
            return None
        theirs = signals[rows[0]].labels
        on = tuple(
            x for x in limit.on or theirs if x in signal.labels and x in theirs and x not in limit.labels
        )
        if limit.on and not on:
            return None
        key = (limit.metric, *limit.labels.items(), on)
        if key not in self._indexes:
            self._indexes[key] = {
                (*map(signals[row].labels.get, on), None if on else signals[row].component): row
                for row in rows
                if limit.labels.items() <= signals[row].labels.items()
            }
        row = self._indexes[key].get((*map(signal.labels.get, on), None if on else signal.component))
        if row is None:
            return None
        values = self._frame.values[row]
        present = values[~np.isnan(values)]
        return float(present[-1]) * limit.times if len(present) and 0 < present[-1] < _UNLIMITED else None


def _stem(name: str, dropped: frozenset[str]) -> tuple[str, ...]:
    return tuple(word for word in fallback.vocabulary_words(name) if word not in dropped)
