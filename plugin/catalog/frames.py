"""Meanings for all signals of a frame, with what only the frame shows: limits, peaks and exporters."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from connectors.frame import Frame, Signal
from connectors.meaning import Meaning
from plugin.catalog.limits import ResourceLimits
from plugin.catalog.lookup import Catalog, load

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
    for row, limit in list(ResourceLimits(frame, meanings, catalog)):
        meanings[row] = replace(meanings[row], limit=limit)
    return replace(frame, signals=tuple(map(_with_meaning, signals, meanings)))


def _with_meaning(signal: Signal, meaning: Meaning) -> Signal:
    """Returns the signal with this meaning. `dataclasses.replace` is too slow on a large frame."""
    if signal.meaning is meaning:
        return signal
    copy = object.__new__(Signal)
    copy.__dict__.update(signal.__dict__, meaning=meaning)
    return copy


def _peaks(frame: Frame, meanings: Sequence[Meaning]) -> Iterator[int]:
    """Yields the rows of unknown gauges that rose from early on and never fell, such as totals or clocks."""
    for row, (signal, meaning) in enumerate(zip(frame.signals, meanings, strict=True)):
        if meaning.kind == "unknown" and signal.derivation == "raw":
            values = frame.values[row]
            values = values[np.isfinite(values)]
            rises = values[1:] > values[:-1]
            early = np.count_nonzero(rises[: len(rises) // 3])
            if early >= _RISES_OF_A_PEAK and not (values[1:] < values[:-1]).any():
                yield row


def _of_exporters(signals: Sequence[Signal], meanings: Sequence[Meaning], catalog: Catalog) -> Iterator[int]:
    """The rows that measure an exporter's own process."""
    exporting, serving, own, watched = set(), set(), [], []
    for row, (signal, meaning) in enumerate(zip(signals, meanings, strict=True)):
        known = catalog.known(signal.name)
        if meaning.kind in ("bookkeeping", "change") and not (known and known.source in _SELF_REPORTED):
            continue
        if known and known.source in _SELF_REPORTED:
            own.append(row)
        elif known and known.file.exporter and known.listed:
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
    for row in watched:
        # A series about a whole pod carries the `container` label of kube-state-metrics itself.
        is_pods = signals[row].name.startswith("kube_pod_") and "container" not in signals[row].name
        if _is_monitoring(signals[row].labels, _PROGRAM_LABELS[2 if is_pods else 0 : 5], first=True):
            yield row


def _target(signal: Signal) -> tuple[str | None, ...]:
    return tuple(map(signal.labels.get, _TARGET_LABELS))


def _is_monitoring(labels: Mapping[str, str], names: Sequence[str], *, first: bool = False) -> bool:
    values = [labels[name] for name in names if name in labels]
    return any(map(_MONITORING.search, values[:1] if first else values))
