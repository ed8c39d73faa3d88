"""Matches the signals that rules add with those that discovery found, so that none is counted twice."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

from connectors import promql
from connectors.frame import Frame, Signal
from connectors.promql import Expression, tree
from connectors.rules import RecordingRule
from plugin.signals.observation import Observation, Threshold
from plugin.signals.thresholds import tighter

_HISTOGRAM_PARTS = ("_bucket", "_count", "_sum")


def described(frame: Frame, records: Sequence[RecordingRule]) -> Frame:
    """The frame with `Signal.definition` set, and each expression given the labels of the series it reads."""
    by_name = defaultdict(list)
    for rule in records:
        by_name[rule.name].append(rule)
    plain: dict[int, str] = {}

    def definition(signal: Signal) -> str:
        if signal.derivation == "raw":
            own = by_name.get(signal.name, ())
            rule = next((rule for rule in own if rule.labels.items() <= signal.labels.items()), None)
            # Thousands of series may share one rule, and their own labels travel with them.
            if rule and id(rule) not in plain:
                plain[id(rule)] = Expression(promql.selector(rule.name, rule.labels)).expanded(records)
            return plain[id(rule)] if rule else ""
        if signal.derivation != "expression" and signal.name not in by_name:
            return ""
        expression = Expression(signal.query)
        return expression.expanded(records) if any(one.name in by_name for one in expression.reads) else ""

    signals = frame.signals
    if records:
        signals = tuple(replace(s, definition=text) if (text := definition(s)) else s for s in signals)
    sources = _Sources(signals)
    signals = tuple(
        sources.labelled(s) if s.definition or s.derivation == "expression" else s for s in signals
    )
    return replace(frame, signals=signals)


class _Sources:
    """Finds the discovered signals that an expression is computed from."""

    def __init__(self, signals: Sequence[Signal]) -> None:
        self._named: defaultdict[str, list[Signal]] = defaultdict(list)
        for signal in signals:
            if signal.derivation != "expression" and not signal.definition:
                self._named[_family(signal.name)].append(signal)
        self._indexes: dict[tuple[str, tuple[str, ...]], dict[tuple[str, ...], list[Signal]]] = {}

    def labelled(self, signal: Signal) -> Signal:
        """Returns the signal with the labels and the component that all series which it reads share.

        `sum by (queue) (depth)` loses `service`, but still belongs to the one service that has that queue.
        """
        text = signal.definition or signal.query
        if not self._named or not (reading := promql.read(text)):
            return signal
        found = [
            one
            for one in self._with_labels(_family(reading.metric), signal.labels)
            if all(m.matches(one.labels) for m in reading.matchers if m.label in one.labels)
        ]
        if not found:
            return signal
        # What tells a ratio's two sides apart, such as `code="500"`, does not describe the ratio.
        picked = {m.label for read in Expression(text).reads for m in read.matchers} if reading.right else ()
        apart = set(picked) - {m.label for m in reading.right.matchers} if reading.right else ()
        shared = {
            label: value
            for label, value in found[0].labels.items()
            if label not in apart and all(one.labels.get(label) == value for one in found)
        }
        components = {one.component for one in found}
        component = components.pop() if len(components) == 1 else signal.component
        return replace(signal, labels={**shared, **signal.labels}, component=component)

    def _with_labels(self, family: str, labels: Mapping[str, str]) -> list[Signal]:
        alike = self._named.get(family, [])
        names = tuple(sorted(labels.keys() & alike[0].labels.keys())) if alike else ()
        if (family, names) not in self._indexes:
            index = self._indexes[family, names] = {}
            for one in alike:
                index.setdefault(tuple(one.labels.get(name, "") for name in names), []).append(one)
        return self._indexes[family, names].get(tuple(labels[name] for name in names), [])


def _family(name: str) -> str:
    return name.rpartition("_")[0] if name.endswith(_HISTOGRAM_PARTS) else name


def merged(observation: Observation) -> Observation:
    """Returns the observation with one signal for each series that is spelled in several ways.

    It keeps the id that discovery gave it, and the tightest threshold.
    """
    frame = observation.frame
    alike = defaultdict(list)
    for signal in sorted(frame.signals, key=lambda signal: signal.derivation == "expression"):
        if signal.query:
            alike[signal.name, frozenset(signal.labels.items())].append(signal)
    kept: dict[str, str] = {}
    for group in (group for group in alike.values() if len(group) > 1):
        first: dict[Hashable, str] = {}
        kept |= {signal.id: first.setdefault(_identity(signal.query), signal.id) for signal in group}
    rows = [row for row, signal in enumerate(frame.signals) if kept.get(signal.id, signal.id) == signal.id]
    if len(rows) == len(frame.signals):
        return observation
    thresholds: dict[str, Threshold] = {}
    for id_, threshold in observation.thresholds.items():
        own = kept.get(id_, id_)
        thresholds[own] = tighter(thresholds.get(own), threshold) or threshold
    symptoms = tuple(dict.fromkeys(kept.get(id_, id_) for id_ in observation.symptoms))
    return replace(observation, frame=frame.take(rows), thresholds=thresholds, symptoms=symptoms)


def _identity(query: str) -> tree.Node:
    """Returns the query's tree, less matchers that an equality makes needless: `code=~"5..",code="500"`."""

    def deciding(one: tree.Selector) -> list[promql.Matcher]:
        fixed = {matcher.label for matcher in one.matchers if matcher.operator == "="}
        return [m for m in one.matchers if m.operator == "=" or m.label not in fixed]

    return Expression(Expression(query).with_matchers(deciding)).tree
