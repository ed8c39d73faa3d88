"""An expression's syntax tree. Two trees are equal whatever their spacing, brackets and order of labels."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from connectors.promql.text import Matcher

SET_OPERATORS = ("and", "or", "unless")
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    ">": operator.gt,
    ">=": operator.ge,
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
}
_ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": math.fmod,
    "^": math.pow,
}


@dataclass(frozen=True, kw_only=True)
class Node:
    text: str = field(default="", compare=False, repr=False)
    """In its author's spelling, without comments, line breaks and outer brackets."""
    span: tuple[int, int] = field(default=(0, 0), compare=False, repr=False)
    """Where it stands in the text that was parsed."""

    @property
    def children(self) -> tuple["Node", ...]:
        return ()

    def walk(self) -> Iterator["Node"]:
        """Itself and all below it, in the order written."""
        pending = [self]
        while pending:
            yield (node := pending.pop())
            pending += reversed(node.children)

    @property
    def selectors(self) -> list["Selector"]:
        return [node for node in self.walk() if isinstance(node, Selector)]


@dataclass(frozen=True)
class Number(Node):
    value: float


@dataclass(frozen=True)
class String(Node):
    value: str


@dataclass(frozen=True)
class Selector(Node):
    name: str
    matchers: tuple[Matcher, ...] = field(compare=False)
    range: float = 0.0
    """In seconds, as all durations; 0 for an instant vector."""
    offset: float = 0.0
    at: str = ""
    head_end: int = field(default=0, compare=False, repr=False)
    """Where its name and matchers end in the text that was parsed."""
    _unordered: frozenset[Matcher] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_unordered", frozenset(self.matchers))


@dataclass(frozen=True)
class Subquery(Node):
    inner: Node
    range: float
    step: float = 0.0
    """0 when it is left to the server."""
    offset: float = 0.0
    at: str = ""

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.inner,)


@dataclass(frozen=True)
class Negation(Node):
    inner: Node

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.inner,)


@dataclass(frozen=True)
class FunctionCall(Node):
    function: str
    args: tuple[Node, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.args


@dataclass(frozen=True)
class LabelGrouping:
    """The labels that count: those listed (`by`, `on`), or all but those (`without`, `ignoring`)."""

    labels: frozenset[str] = frozenset()
    listed: bool = False

    def keeps(self, label: str) -> bool:
        return (label in self.labels) == self.listed

    def of(self, labels: Mapping[str, str]) -> dict[str, str]:
        return {label: labels[label] for label in sorted(labels) if self.keeps(label)}


@dataclass(frozen=True)
class Aggregation(Node):
    operator: str
    inner: Node
    grouping: LabelGrouping
    parameter: Node | None = None

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.parameter, self.inner) if self.parameter else (self.inner,)


@dataclass(frozen=True)
class Binary(Node):
    operator: str
    left: Node
    right: Node
    as_number: bool = False
    """Whether a comparison has `bool`."""
    matching: LabelGrouping = LabelGrouping()
    many: Literal["", "left", "right"] = ""
    """The side that `group_left` or `group_right` names."""
    borrowed: frozenset[str] = frozenset()
    """The labels that it takes from the other side."""

    @property
    def children(self) -> tuple[Node, ...]:
        return self.left, self.right


@dataclass(frozen=True)
class Foreign(Node):
    """Text in another dialect, such as MetricsQL, with the parts of it that could be read."""

    source: str
    parts: tuple[Node, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.parts


def constant_of(node: Node) -> float | None:
    """The value of a tree that holds only numbers."""
    match node:
        case Number(value):
            return value
        case Negation(inner):
            return None if (positive := constant_of(inner)) is None else -positive
        case FunctionCall("vector" | "scalar", (inner,)):
            return constant_of(inner)
        case Binary(op, left, right) if op in _ARITHMETIC:
            # The right side first: in a long chain it is the shallow one.
            if (second := constant_of(right)) is None or (first := constant_of(left)) is None:
                return None
            try:
                return _ARITHMETIC[op](first, second)
            except (ArithmeticError, ValueError):
                return None
    return None


def is_clock(node: Node) -> bool:
    """Whether it is `time()`."""
    match node:
        case FunctionCall("vector" | "scalar", (inner,)):
            return is_clock(inner)
    return node == FunctionCall("time", ())
