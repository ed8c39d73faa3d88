"""Which series a rule reads: every replica rather than one address, also after the next rollout."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from connectors import promql
from connectors.frame import Frame, Signal
from connectors.promql import Expression, Matcher, tree
from plugin.catalog import Catalog
from plugin.catalog.statuses import failure_pattern, is_status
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
_SERVER_ERROR = re.compile(r"5\d\d")
_ADDRESS = re.compile(r"[\w.\[\]:-]+:\d{2,5}|\d+(\.\d+){3}")


def has_query(signal: Signal) -> bool:
    return bool(signal.query) and promql.is_valid(signal.query)


def is_aggregate(query: str) -> bool:
    return any(isinstance(node, tree.Aggregation) for node in Expression(query).tree.walk())


def may_be_nan(signal: Signal) -> bool:
    """Whether it is a quantile or a ratio, which is NaN while nothing is observed."""
    return signal.derivation in ("quantile", "mean", "expression") or "quantile" in signal.labels


def replica_labels(signal: Signal) -> frozenset[str]:
    """The labels that say which copy of a thing the signal measures."""
    of_pods = changing_labels(signal.name) if any(label in signal.labels for label in POD_LABELS) else ()
    named = (k for k, v in signal.labels.items() if v == signal.replica or _ADDRESS.fullmatch(v))
    return frozenset((*of_pods, *named, "instance", "exported_instance")) - {"job"}


def queries_of(frame: Frame, signal: Signal, catalog: Catalog) -> list[str]:
    """The signal's PromQL, from the widest to the narrowest. All outlive its pod.

    The widest is for every replica, handler, database and so on. A column that is no PromQL
    gets a selector that is valid and matches nothing.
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
    others = sorted(signal.labels.keys() - subject - dropped)
    plain, general = _without_needless(frame, signal, everywhere, others, catalog)
    queries = (_any_server_error(signal, general), general, plain, everywhere, lasting)
    return [_keeping_labels(signal, query) for query in dict.fromkeys(queries)]


def _any_server_error(signal: Signal, query: str) -> str:
    """The query with `status=~"5.."` for `status="500"`, since the next fault may answer 503."""
    wider = {
        Matcher(label, "=", value): Matcher(label, "=~", "5..")
        for label, value in signal.labels.items()
        if signal.meaning.kind == "errors" and failure_pattern(label) and _SERVER_ERROR.fullmatch(value)
    }
    return Expression(query).with_matchers(lambda one: (wider.get(m, m) for m in one.matchers))


def _without_needless(
    frame: Frame, signal: Signal, query: str, labels: Sequence[str], catalog: Catalog
) -> tuple[str, str]:
    """The query without those of the labels that only repeat others, and without all that leave its meaning
    as it is, such as a handler or a mount point.
    """
    meaning = catalog.meaning(signal)
    if meaning.kind == "unknown" or signal.derivation == "expression":
        return query, query
    own = rows_of(frame.signals, query)

    def without(is_fine: Callable[[list[int]], bool]) -> str:
        gone = set[str]()
        for label in labels:
            rest = {k: v for k, v in signal.labels.items() if k != label and k not in gone}
            means_the_same = catalog.meaning(replace(signal, labels=rest)) == meaning
            if means_the_same and is_fine(rows_of(frame.signals, _without(signal, query, {*gone, label}))):
                gone.add(label)
        return _without(signal, query, gone)

    def are_alike(rows: list[int]) -> bool:
        more = (frame.signals[row] for row in set(rows) - set(own))
        telling = (one for one in more if catalog.meaning(one).kind != "bookkeeping")
        return all(catalog.meaning(one) == meaning and one.call == signal.call for one in telling)

    plain = without(lambda rows: rows == own)
    # A fall in one handler's traffic says nothing of a quieter handler.
    return plain, without(are_alike) if meaning.worse else plain


def widened_like(signal: Signal, wider: str, other: Signal) -> str:
    """The other signal's query, without the labels that `wider` leaves out of the signal's."""
    left_out = Expression(signal.query).pinned.keys() - Expression(wider).pinned.keys() - {*POD_LABELS}
    return _keeping_labels(other, _without(other, _lasting(other), left_out))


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
    """The query, grouped so that each series that it now matches keeps its own value and says where."""
    expression, fixed = Expression(query), Expression(signal.query).pinned
    apart = fixed.keys() - expression.pinned.keys() | fixed.keys() & (WHERE_LABELS | {*POD_LABELS})
    is_joined = any(isinstance(n, tree.Binary) and n.matching.listed for n in expression.tree.walk())
    return query if is_joined else expression.grouped_by(apart)


def rows_of(signals: Sequence[Signal], query: str) -> list[int]:
    """The rows of the signals that the query yields: the same computation, on series that it selects."""
    wanted = Expression(query)
    names = {read.name for read in wanted.reads}
    shape, aggregates = list(_shape(wanted.tree)), is_aggregate(query)

    def selects(matcher: Matcher, theirs: Sequence[Matcher]) -> bool:
        pinned = {m.label: m.value for m in theirs if m.operator == "="}
        # A sum over all statuses has no such label, yet is not what `status!="200"` selects.
        is_summed_over = aggregates and matcher.label not in pinned and is_status(matcher.label)
        return matcher in theirs or (not is_summed_over and matcher.matches(pinned))

    def is_yielded(own: Expression) -> bool:
        return list(_shape(own.tree)) == shape and all(
            selects(matcher, theirs.matchers)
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
