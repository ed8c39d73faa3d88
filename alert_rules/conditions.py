"""What an alerting rule watches: the sides of its comparisons, their thresholds, and its guards."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, cast

from connectors import promql
from connectors.promql import tree
from connectors.promql.reading import reading_of
from connectors.promql.tree import (
    Aggregation,
    Binary,
    FunctionCall,
    LabelGrouping,
    Node,
    constant_of,
    is_clock,
)

Operator = Literal[">", ">=", "<", "<=", "==", "!=", "absent"]

_MIRRORED = {">": "<", ">=": "<=", "<": ">", "<=": ">=", "==": "==", "!=": "!="}
_NEGATED = {">": "<=", ">=": "<", "<": ">=", "<=": ">", "==": "!=", "!=": "=="}
_IS_SET = (("==", 1), (">", 0), ("!=", 0), (">=", 1))
_ABSENT = ("absent", "absent_over_time")


@dataclass(frozen=True)
class Condition:
    """`left op threshold`, turned round if the rule has the number first."""

    left: str
    """PromQL, in the rule's own spelling. For `absent(x)` it is `x`."""
    op: Operator | None = None
    """None when the rule fires on whatever `left` returns."""
    threshold: float | None = None
    """None when there is no number, as in a comparison of two vectors."""
    right: str = ""
    """The other side's PromQL, where that is no number."""
    guard: bool = False
    """Whether, by its form, it only says when to look (`and traffic > 1`). The data may say otherwise."""
    matching: LabelGrouping = field(default=LabelGrouping(), compare=False)
    """The labels that pair a series of `left` with one of `right`."""
    provided: tuple[tuple["Condition", LabelGrouping], ...] = field(default=(), compare=False, repr=False)
    """What must hold with it for the rule to fire, and the labels that pair their series."""

    def mirrored(self) -> "Condition":
        """A comparison of two vectors, as a condition on the right one."""
        return replace(self, left=self.right, op=cast(Operator, _MIRRORED[str(self.op)]), right=self.left)


@dataclass(frozen=True)
class _Part:
    conditions: Sequence[Condition] = ()
    all_needed: bool = True
    """Whether each of them must hold, and not just one of several."""

    @property
    def compares(self) -> bool:
        return any(condition.op for condition in self.conditions)


def conditions_of(expr: str) -> list[Condition]:
    """The conditions on series, in the order written. Text that cannot be PromQL gives none."""
    try:
        found = _part(promql.parse_leniently(expr)).conditions
    except ValueError:
        return []
    return list(dict.fromkeys(found))


def _part(node: Node) -> _Part:
    """The conditions under which the node has a result."""
    match node:
        case _ if not node.selectors:
            return _Part()
        case Binary("or", left, right):
            return _Part((*_part(left).conditions, *_part(right).conditions), all_needed=False)
        case Binary("and", left, right):
            return _both(_part(left), _part(right), node.matching)
        case Binary("unless", left, right):
            return _both(_part(left), _negated(_part(right)), node.matching)
        case Binary(op) if op in tree.COMPARISONS:
            return _comparison(node)
        case FunctionCall(function, (inner,)) if function in _ABSENT:
            return _absence(inner)
    inside = _within(node)
    return inside if inside.compares else _Part([Condition(node.text)])


def _within(node: Node) -> _Part:
    """The conditions of the node's operands, since it has a result only where they have."""
    parts = [_part(child) for child in node.children if child.selectors]
    if isinstance(node, Binary) and len(parts) == 2:
        # `(x > 5) * on (instance) group_left (nodename) node_uname_info` only borrows a label.
        parts = [part for part in parts if part.compares]
        if len(parts) == 2:
            return _both(parts[0], parts[1], node.matching)
    return parts[0] if parts else _Part()


def _absence(inner: Node) -> _Part:
    if isinstance(inner, tree.Subquery):
        inner = inner.inner
    if isinstance(inner, tree.Selector) and inner.range:
        return _Part([Condition(inner.text[: inner.text.rindex("[")].rstrip(), "absent")])
    present = _part(inner)
    if len(present.conditions) != 1 or not present.compares:
        return _Part([Condition(inner.text, "absent")])
    # `absent(up == 1)` fires when the series is 0, as well as when it is gone.
    gone = Condition(present.conditions[0].left, "absent")
    return _Part([*_negated(present).conditions, gone], all_needed=False)


def _both(first: _Part, second: _Part, matching: LabelGrouping) -> _Part:
    """Two parts that must both hold as one, with one as the symptom and the other as its guard."""

    def given(part: _Part, other: _Part, guard: bool) -> list[Condition]:
        needed = [(replace(c, provided=()), matching) for c in other.conditions if other.all_needed]
        return [replace(c, guard=c.guard or guard, provided=(*c.provided, *needed)) for c in part.conditions]

    turned = not first.conditions or _is_guard_of(first, second)
    joined = (*given(first, second, turned), *given(second, first, not turned))
    return _Part(joined, first.all_needed and second.all_needed)


def _is_guard_of(first: _Part, second: _Part) -> bool:
    """Whether what is written first only asks that there is traffic, a target or a limit."""
    own, other = (next((c for c in part.conditions if not c.guard), None) for part in (first, second))
    if own is None or other is None or not second.compares:
        return False
    reading, measure = promql.read(own.left), promql.read(other.left)
    if own.op is None or reading is None or measure is None:
        return own.op is None
    if (own.op, own.threshold) in _IS_SET and reading.metric == "up":
        return True
    if own.op not in (">", ">=", "!="):
        return False
    if measure.right and measure.right.metric == reading.metric and reading.form != "ratio":
        return True
    is_floor = reading.form in ("rate", "increase") and measure.form not in ("rate", "increase")
    return is_floor and other.op in (">", ">=", "<", "<=") and (other.op, other.threshold) not in _IS_SET


def _negated(part: _Part) -> _Part:
    def opposite(condition: Condition) -> Condition:
        op = "absent" if condition.op is None else _NEGATED.get(condition.op)
        return replace(condition, op=cast(Operator | None, op), provided=())

    return _Part([opposite(one) for one in part.conditions], len(part.conditions) == 1)


def _comparison(node: Binary) -> _Part:
    left, op, right = node.left, node.operator, node.right
    if not left.selectors:
        left, op, right = right, _MIRRORED[op], left
    if age := _age(left, op, right):
        return _Part([age])
    limit = constant_of(right)
    if limit is None or not math.isfinite(limit):
        return _Part([Condition(left.text, cast(Operator, op), right=right.text, matching=node.matching)])
    own = Condition(left.text, cast(Operator, op), limit)
    if isinstance(left, Binary) and left.operator in tree.COMPARISONS and not left.as_number:
        # `x > 0.9 < 1` compares x twice.
        first = _comparison(left)
        return _both(first, _Part([replace(own, left=first.conditions[0].left)]), LabelGrouping())
    is_set, counted = (op, limit) in _IS_SET, _counted(left)
    if is_set and (counted or _is_filtered(left)):
        return counted or _part(left)
    if counted and isinstance(left, Binary) and left.as_number and (op, limit) == ("==", 0):
        return _negated(counted)
    # In `count(up == 0) > 3`, the series that are down say where the trouble is.
    return _Part([*counted.conditions, own]) if counted and op in (">", ">=") else _Part([own])


def _is_filtered(node: Node) -> bool:
    """Whether it aggregates only series that passed a comparison, as `sum(x > 5)` does."""
    inner = node.inner if isinstance(node, Aggregation) else None
    return isinstance(inner, Binary) and inner.operator in tree.COMPARISONS


def _counted(node: Node) -> _Part | None:
    """The conditions of which the node counts how often they hold, or the share of that."""
    match node:
        case Binary(op, _, _, True) if op in tree.COMPARISONS:
            return _comparison(node)
        case FunctionCall(function, _) if function in _ABSENT:
            return _part(node)
        case Aggregation("count" | "group", inner) | FunctionCall("count_over_time", (tree.Subquery(inner),)):
            return part if (part := _part(inner)).compares else None
        case Aggregation(_, inner) | tree.Subquery(inner) | FunctionCall(_, (inner,)):
            return _counted(inner)
        case Binary("/" | "or", left):
            return _counted(left)
        case Binary("*" | "+" as op, left, right):
            first, second = _counted(left), _counted(right)
            if first and second:
                either = _Part((*first.conditions, *second.conditions), all_needed=False)
                return _both(first, second, node.matching) if op == "*" else either
            return (first or second) if op == "*" and not (left.selectors and right.selectors) else None
    return None


def _age(left: Node, op: str, right: Node) -> Condition | None:
    """`x < time() - 3600` as `time() - x > 3600`, whose left side is a duration and has a threshold."""
    (stamp, later), (clock, ahead) = _shifted(left), _shifted(right)
    reading = reading_of(stamp)
    if not is_clock(clock) or not reading:
        return None
    operand = f"({stamp.text})" if isinstance(stamp, Binary) else stamp.text
    if ahead > later:
        return Condition(f"{operand} - time()", cast(Operator, op), ahead - later)
    return Condition(f"time() - {operand}", cast(Operator, _MIRRORED[op]), later - ahead)


def _shifted(node: Node) -> tuple[Node, float]:
    """The node as something plus a number."""
    if isinstance(node, Binary) and node.operator in "+-" and (by := constant_of(node.right)) is not None:
        return node.left, by if node.operator == "+" else -by
    return node, 0.0
