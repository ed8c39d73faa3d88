"""Which series a rule reads: every replica rather than one address, also after the next rollout."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from connectors import promql
from connectors.frame import Frame, Signal
from connectors.promql import Expression, Matcher, tree
from plugin.catalog import Catalog
from plugin.signals.prometheus.families import changing_labels, pods_matcher
from plugin.system.components import (
    NAMESPACE_LABELS,
    POD_LABELS,
    SERVICE_LABELS,
    WORKLOAD_LABELS,
    pod_family,
    pod_stem,
)

WHERE_LABELS = frozenset(
    (*NAMESPACE_LABELS, *SERVICE_LABELS, *WORKLOAD_LABELS, "cluster", "job", "container")
)
_ADDRESS = re.compile(r"[\w.\[\]:-]+:\d{2,5}|\d+(\.\d+){3}")


def has_query(signal: Signal) -> bool:
    return bool(signal.query) and promql.is_valid(signal.query)


def may_be_nan(signal: Signal) -> bool:
    """Quantiles and ratios are NaN while nothing is observed."""
    return signal.derivation in ("quantile", "mean", "expression") or "quantile" in signal.labels


def replica_labels(signal: Signal) -> frozenset[str]:
    """The labels that say which copy of a thing the signal measures."""
    of_pods = changing_labels(signal.name) if any(label in signal.labels for label in POD_LABELS) else ()
    named = (k for k, v in signal.labels.items() if v == signal.replica or _ADDRESS.fullmatch(v))
    return frozenset((*of_pods, *named, "instance", "exported_instance")) - {"job"}


def queries_of(frame: Frame, signal: Signal, catalog: Catalog) -> list[str]:
    """The signal's PromQL, from the widest to the narrowest. All outlive its pod.

    The widest is for every replica, and leaves out labels that only repeat what others say. A column that
    is no PromQL gets a selector that is valid and matches nothing.
    """
    if not has_query(signal):
        return [promql.selector("", {"__name__": signal.id})]
    entry = catalog.entry(signal.name)
    subject = {*entry.subject, *entry.queue, *WHERE_LABELS} - {*entry.replica}
    if signal.call and signal.call.side == "caller":
        # Without the callee's label, the rule would be on all calls that the caller makes.
        subject |= {label for label, value in signal.labels.items() if value in signal.call.callee.split("/")}
        subject |= {*entry.call.callee} if entry.call else set()
    dropped = set(replica_labels(signal) | {*entry.replica}) - subject
    if signal.meaning.host:
        dropped.add("node")
    lasting = _lasting(signal)
    everywhere = _without(signal, lasting, dropped - {*POD_LABELS})
    matched, meaning = len(rows_of(frame.signals, everywhere)), catalog.meaning(signal)
    plain, idle = everywhere, set[str]()
    for label in sorted(signal.labels.keys() - subject - dropped) if meaning.kind != "unknown" else ():
        rest = {k: v for k, v in signal.labels.items() if k != label and k not in idle}
        fewer = _without(signal, everywhere, {*idle, label})
        is_idle = (
            signal.derivation != "expression" and catalog.meaning(replace(signal, labels=rest)) == meaning
        )
        if is_idle and len(rows_of(frame.signals, fewer)) == matched:
            plain, idle = fewer, {*idle, label}
    return [_keeping_labels(signal, query) for query in dict.fromkeys((plain, everywhere, lasting))]


def _lasting(signal: Signal) -> str:
    """The query, matching the pod's siblings and successors too."""
    expression = Expression(signal.query)
    label = next((label for label in POD_LABELS if label in expression.pinned), None)
    if label is None or pod_stem(pod := expression.pinned[label]) == pod:
        return signal.query
    changing = set(changing_labels(signal.name))
    pods = pods_matcher(label, pod_family(pod))
    return expression.with_matchers(
        lambda one: (
            pods if matcher.label == label else matcher
            for matcher in one.matchers
            if matcher.label == label or matcher.label not in changing
        )
    )


def _without(signal: Signal, query: str, labels: set[str]) -> str:
    """The query without the matchers that tie it to the signal's values of these labels."""
    own = {Matcher(label, "=", signal.labels[label]) for label in labels if label in signal.labels}
    wider = Expression(query).with_matchers(lambda one: (m for m in one.matchers if m not in own))
    # `and on (…) absent(…)` picks one series of a query that cannot be narrowed, and needs its labels.
    return query if any(read.name == "labels:only" for read in Expression(query).reads) else wider


def _keeping_labels(signal: Signal, query: str) -> str:
    """With its aggregations grouped so that each replica keeps its own value, and an alert says where."""
    expression, fixed = Expression(query), Expression(signal.query).pinned
    apart = (fixed.keys() - expression.pinned.keys()) & replica_labels(signal)
    apart |= fixed.keys() & (WHERE_LABELS | {*POD_LABELS})
    is_joined = any(isinstance(n, tree.Binary) and n.matching.listed for n in expression.tree.walk())
    return query if is_joined else expression.grouped_by(apart)


def rows_of(signals: Sequence[Signal], query: str) -> list[int]:
    """The rows of the signals that the query yields: the same computation, on series that it selects."""
    wanted = Expression(query)
    names = {read.name for read in wanted.reads}
    shape = list(_shape(wanted.tree))

    def is_yielded(own: Expression) -> bool:
        return list(_shape(own.tree)) == shape and all(
            matcher in theirs.matchers
            or matcher.matches({m.label: m.value for m in theirs.matchers if m.operator == "="})
            for read, theirs in zip(wanted.reads, own.reads, strict=True)
            for matcher in read.matchers
        )

    alike = (row for row, signal in enumerate(signals) if any(name in signal.query for name in names))
    return [row for row in alike if is_yielded(Expression(signals[row].query))]


def _shape(root: tree.Node) -> Iterator[object]:
    for node in root.walk():
        match node:
            case tree.Selector(name):
                yield name, node.range, node.offset
            case tree.FunctionCall(word) | tree.Aggregation(word) | tree.Binary(word) | tree.Number(word):
                yield word


def share_query(frame: Frame, signal: Signal, query: str, catalog: Catalog) -> str | None:
    """`query` over the metric that holds the signal's limit. None where the frame does not show which."""
    limit = _holder_of_limit(frame, signal, {limit.metric for limit in catalog.limits(signal)})
    if limit is None or not has_query(limit):
        return None
    fixed, kept = Expression(signal.query).pinned, Expression(query).pinned
    whole = _keeping_labels(
        limit, _without(limit, _lasting(limit), fixed.keys() - kept.keys() - {*POD_LABELS})
    )
    own, theirs = _result_labels(signal, query), _result_labels(limit, whole)
    if own == theirs and all(signal.labels.get(label) == limit.labels.get(label) for label in own):
        return f"{query} / {whole}"
    shared = sorted(label for label in own & theirs if signal.labels.get(label) == limit.labels.get(label))
    return f"{query} / on ({', '.join(map(promql.label_name, shared))}) group_left {whole}"


def _holder_of_limit(frame: Frame, signal: Signal, metrics: set[str]) -> Signal | None:
    """The signal of its component whose value is the limit. Where the catalogue names no `metrics`, the
    limit was found by its name, and has the same labels.
    """
    for other, values in zip(frame.signals, frame.values, strict=True):
        is_kin = other.name in metrics if metrics else other.labels == signal.labels
        if is_kin and other != signal and other.component == signal.component:
            same_container = other.labels.get("container") in (None, signal.labels.get("container"))
            if same_container and values[~np.isnan(values)][-1:].tolist() == [signal.meaning.limit]:
                return other
    return None


def _result_labels(signal: Signal, query: str) -> set[str]:
    outer = next((node for node in Expression(query).tree.walk() if isinstance(node, tree.Aggregation)), None)
    return {label for label in signal.labels if outer is None or outer.grouping.keeps(label)}
