"""The selectors inside an expression: what it reads, and how to rewrite them in the author's own text."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from connectors.promql import tree
from connectors.promql.parser import parse_leniently
from connectors.promql.text import Matcher, label_name, selector
from connectors.rules import RecordingRule
from connectors.times import format_duration

# These invent labels or compare series with one another, so narrowing their input changes their result.
_MIXING = ("label_", "absent", "scalar", "vector", "topk", "bottomk", "count_values", "limit", "info")
_DEFAULT_SUBQUERY_STEP = 30.0
MAX_RECORD_DEPTH = 8
_MAX_EXPANDED = 20_000
"""Characters. Recording rules that each read another twice would double at every level."""


@dataclass(frozen=True)
class Read:
    name: str
    matchers: tuple[Matcher, ...]
    window: float = 0.0
    repeats: float = 1.0
    """How often subqueries evaluate it for one point."""

    @property
    def selector(self) -> str:
        return selector(self.name, None, *self.matchers)


class Expression:
    """Any text will do: one that is no PromQL reads nothing."""

    def __init__(self, text: str) -> None:
        self.text = text
        try:
            self.tree: tree.Node = parse_leniently(text)
        except ValueError:
            self.tree = tree.Foreign(text, ())

    @cached_property
    def reads(self) -> list[Read]:
        return list(_reads(self.tree, 1.0))

    @property
    def name(self) -> str:
        return next((read.name for read in self.reads if read.name), "")

    @property
    def window(self) -> float:
        return max((read.window for read in self.reads), default=0.0)

    @property
    def is_selector(self) -> bool:
        return isinstance(self.tree, tree.Selector) and (self.tree.span[0], self.tree.head_end) == (
            0,
            len(self.text),
        )

    @cached_property
    def pinned(self) -> dict[str, str]:
        """The labels that all selectors fix to one value. They describe even a result without labels."""
        fixed = [
            {(m.label, m.value) for m in r.matchers if m.operator == "=" and m.value} for r in self.reads
        ]
        return {label: value for label, value in sorted(set.intersection(*fixed or [set()])) if label != "le"}

    def narrowed(self, matchers: Sequence[Matcher]) -> str | None:
        """The text with these matchers in every selector; None where that would change the values."""
        wanted = [m for m in matchers if m.operator != "=" or self.pinned.get(m.label) != m.value]
        joins = [
            n for n in self.tree.walk() if isinstance(n, tree.Binary) and n.matching != tree.LabelGrouping()
        ]
        given = {matcher.label for matcher in matchers}
        if all(join.matching.listed and join.matching.labels <= given for join in joins):
            # The labels of a join settle those that it borrows.
            wanted = [m for m in wanted if not any(m.label in join.borrowed for join in joins)]
        if not wanted:
            return self.text
        flows = all(join.matching.keeps(matcher.label) for matcher in wanted for join in joins)
        if not flows or not self.reads or any(map(_mixes, self.tree.walk())):
            return None
        return self.with_matchers(lambda one: (*one.matchers, *wanted))

    def with_matchers(self, matchers_of: Callable[[tree.Selector], Iterable[Matcher]]) -> str:
        """The text, with each selector's matchers replaced."""
        text = self.text
        for one in reversed(self.tree.selectors):
            written = selector(one.name, None, *dict.fromkeys(matchers_of(one)))
            text = text[: one.span[0]] + written + text[one.head_end :]
        return text

    def grouped_by(self, labels: Iterable[str]) -> str:
        """The text with these labels in every aggregation's `by`."""
        wanted = frozenset(labels)

        def written(node: tree.Node) -> str:
            if isinstance(node, tree.Aggregation) and node.grouping.listed and not node.parameter:
                names = ", ".join(map(label_name, sorted(node.grouping.labels | wanted)))
                return f"{node.operator} by ({names}) ({written(node.inner)})"
            return spliced(node.children, *node.span)

        def spliced(nodes: Iterable[tree.Node], start: int, end: int) -> str:
            text = ""
            for node in nodes:
                text, start = text + self.text[start : node.span[0]] + written(node), node.span[1]
            return text + self.text[start:end]

        return spliced([self.tree], 0, len(self.text)) if wanted else self.text

    def expanded(self, records: Sequence[RecordingRule], depth: int = MAX_RECORD_DEPTH) -> str:
        """The text with recorded series replaced by what they record.

        It is for telling what is measured. Its results lack the labels that the rules add.
        """
        text = self.text
        for one in reversed(self.tree.selectors if depth else ()):
            if not (rule := next(recorders_of(one, records), None)):
                continue
            recorded = Expression(rule.expr)
            if isinstance(recorded.tree, tree.Foreign) and not recorded.reads:
                continue
            own = [m for m in one.matchers if m.label not in rule.labels]
            others = [other for other in records if other is not rule]
            inner = Expression(Expression(recorded.narrowed(own) or rule.expr).expanded(others, depth - 1))
            subquery = f"[{format_duration(one.range)}:]" if one.range else ""
            if len(text) + len(inner.text) <= _MAX_EXPANDED:
                text = f"{text[: one.span[0]]}({inner.tree.text}){subquery}{text[one.span[1] :]}"
        return text


def recorders_of(wanted: tree.Selector, records: Iterable[RecordingRule]) -> Iterator[RecordingRule]:
    """The rules whose series the selector may match, by their name and their `labels:`."""
    for rule in records:
        if rule.name == wanted.name and all(
            matcher.matches(rule.labels) for matcher in wanted.matchers if matcher.label in rule.labels
        ):
            yield rule


def _reads(node: tree.Node, repeats: float) -> Iterator[Read]:
    if isinstance(node, tree.Selector):
        yield Read(node.name, node.matchers, node.range, repeats)
    elif isinstance(node, tree.Subquery):
        repeats *= max(1, node.range / (node.step or _DEFAULT_SUBQUERY_STEP))
    for child in node.children:
        yield from _reads(child, repeats)


def _mixes(node: tree.Node) -> bool:
    match node:
        case tree.FunctionCall(name) | tree.Aggregation(name):
            return name.startswith(_MIXING)
        case tree.Foreign(source, parts):
            # Without parts, it may be a selector that could not be read.
            return source.startswith(_MIXING) or not parts
    return False
