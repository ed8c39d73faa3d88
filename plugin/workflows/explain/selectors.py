"""Which series a rule should read, so that it still works after the next rollout."""

import re
from collections.abc import Hashable, Sequence

from connectors.frame import Signal
from connectors.promql import Matcher, is_valid, selector
from detectors.exstream.partitions import Kinship
from plugin.signals.prometheus.families import changing_labels, pods_matcher
from plugin.system.components import (
    NAMESPACE_LABELS,
    POD_LABELS,
    SERVICE_LABELS,
    WORKLOAD_LABELS,
    pod_family,
    pod_stem,
)

_NAMES_AN_OWNER = frozenset(
    (*NAMESPACE_LABELS, *SERVICE_LABELS, *WORKLOAD_LABELS, "job", "instance", "container")
)


def has_query(signal: Signal) -> bool:
    return bool(signal.query) and is_valid(signal.query)


def lasting_query(signal: Signal) -> str:
    """The signal's PromQL, matching its pod's successors too. A column that is no PromQL gets a selector
    that is valid and matches nothing.
    """
    if not has_query(signal):
        return selector("", {"__name__": signal.id})
    query = signal.query
    label = next((label for label in POD_LABELS if _pinned(signal, label)), None)
    if label is None:
        return query
    pod = signal.labels[label]
    stem = pod_stem(pod)
    if stem == pod:
        return query
    # A StatefulSet's pod keeps its name.
    if not re.fullmatch(r"-\d{1,4}", pod[len(stem) :]):
        query = query.replace(_term(signal, label), str(pods_matcher(label, pod_family(pod))))
    for changing in changing_labels(signal.name):
        if changing != label and changing in signal.labels:
            term = re.escape(_term(signal, changing))
            query = re.sub(rf"(?<=\{{){term},|,{term}(?=[,}}])", "", query)
    return query if is_valid(query) else signal.query


def replicas_of(signals: Sequence[Signal], row: int) -> list[int]:
    """The rows that the lasting query of `row` matches."""
    own, query = signals[row], lasting_query(signals[row])
    if query == own.query:
        return [row]
    return [
        other
        for other, signal in enumerate(signals)
        if signal.name == own.name and lasting_query(signal) == query
    ]


def may_be_nan(signal: Signal) -> bool:
    """Quantiles and ratios are NaN while nothing is observed."""
    return signal.derivation in ("quantile", "mean", "expression") or "quantile" in signal.labels


def kinship(signals: Sequence[Signal]) -> Kinship:
    return Kinship([signal.component for signal in signals], [_measure(signal) for signal in signals])


def _measure(signal: Signal) -> Hashable:
    owner, ignored = signal.component.split("/"), _NAMES_AN_OWNER.union(changing_labels(signal.name))
    rest = {
        (label, value)
        for label, value in signal.labels.items()
        if label not in ignored and value not in owner
    }
    return signal.name or signal.id, signal.derivation, frozenset(rest)


def _term(signal: Signal, label: str) -> str:
    return str(Matcher(label, "=", signal.labels[label]))


def _pinned(signal: Signal, label: str) -> bool:
    return label in signal.labels and _term(signal, label) in signal.query
