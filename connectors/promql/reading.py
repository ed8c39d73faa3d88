"""What an expression computes, in the terms that tell its kind, unit and bad direction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from connectors.promql import tree
from connectors.promql.expression import Expression
from connectors.promql.text import Matcher
from connectors.promql.tree import Aggregation, Binary, FunctionCall, Node, constant_of, is_clock
from connectors.rules import RecordingRule

Form = Literal[
    "value",
    "rate",
    "increase",
    "changes",
    "slope",
    "delta",
    "forecast",
    "quantile",
    "mean",
    "count",
    "age",
    "absence",
    "ratio",
    "difference",
    "sum",
    "product",
    "other",
]
"""`value` is the metric itself, also when aggregated, smoothed, rounded or clamped. `slope` and `delta` are
a gauge's `rate` and `increase`. `count` counts series or samples. `age` is `time() - x`."""

_OVER_RANGE: dict[str, Form] = {
    "rate": "rate",
    "irate": "rate",
    "increase": "increase",
    "changes": "changes",
    "resets": "changes",
    "deriv": "slope",
    "delta": "delta",
    "idelta": "delta",
    "predict_linear": "forecast",
    "count_over_time": "count",
    "absent": "absence",
    "absent_over_time": "absence",
    "histogram_avg": "mean",
}
_UNIT_KEEPING = (
    *("abs", "ceil", "floor", "round", "clamp", "label_", "sort", "scalar", "vector", "info"),
    *("holt_winters", "double_exponential_smoothing", "histogram_sum"),
)
_OF_TWO: dict[str, Form] = {"/": "ratio", "-": "difference", "+": "sum", "*": "product"}


@dataclass(frozen=True)
class MetricReading:
    """The expression's value is `scale * x`, or `scale * (1 - x)` for a complement.

    x is `form` applied to the metric: `100 - 100 * avg(rate(cpu{mode="idle"}[5m]))` is the complement of a
    rate, with a scale of 100.
    """

    metric: str
    """What it is about. Of two operands, the left one's."""
    matchers: tuple[Matcher, ...] = ()
    form: Form = "value"
    scale: float = 1.0
    """Negative for `-x`, and for `x - time()`, which is the time that is left."""
    complement: bool = False
    quantile: float | None = None
    window: float = 0.0
    """Seconds of the range that it is computed over."""
    left: "MetricReading | None" = None
    right: "MetricReading | None" = None
    """The operands of a ratio, difference, sum or product. A ratio's scales have moved to `scale`."""
    where: tuple[str, float] | None = None
    """A comparison that its series must pass: `("==", 0)` in `count(up == 0)`."""


def read(text: str, records: Sequence[RecordingRule] = ()) -> MetricReading | None:
    """What the PromQL computes, followed through the recording rules. None when it selects no series."""
    expression = Expression(text)
    return reading_of(Expression(expression.expanded(records)).tree if records else expression.tree)


def reading_of(node: Node) -> MetricReading | None:
    match node:
        case tree.Selector(name, matchers):
            return MetricReading(name, matchers, window=node.range)
        case tree.Subquery(inner):
            return reading_of(inner)
        case tree.Negation(inner):
            return _scaled(reading_of(inner), -1)
        case Aggregation("count" | "group" | "count_values", inner):
            return _as("count", reading_of(inner))
        case Aggregation(_, inner):
            return reading_of(inner)
        case FunctionCall():
            return _of_call(node)
        case Binary():
            return _of_binary(node)
    return _first(node.children)


def _first(nodes: Sequence[Node]) -> MetricReading | None:
    return next(filter(None, map(reading_of, nodes)), None)


def _scaled(reading: MetricReading | None, factor: float) -> MetricReading | None:
    return reading and replace(reading, scale=reading.scale * factor)


def _as(form: Form, reading: MetricReading | None) -> MetricReading | None:
    """Counts and absences have no unit, whatever they are of."""
    if reading and form in ("count", "absence", "changes", "other"):
        return MetricReading(
            reading.metric, reading.matchers, form, window=reading.window, where=reading.where
        )
    return reading and replace(reading, form=form)


def _of_call(call: FunctionCall) -> MetricReading | None:
    function, inner = call.function, _first(call.args)
    if inner is None:
        return None
    if function == "histogram_quantile":
        return replace(inner, form="quantile", quantile=constant_of(call.args[0]))
    if function == "histogram_count":
        return replace(inner, metric=f"{inner.metric}_count")
    if function == "histogram_fraction":
        return replace(inner, form="ratio")
    if function in _OVER_RANGE:
        return _as(_OVER_RANGE[function], inner)
    return inner if function.startswith(_UNIT_KEEPING) or function.endswith("_time") else _as("other", inner)


def _of_binary(node: Binary) -> MetricReading | None:
    op, left, right = node.operator, reading_of(node.left), reading_of(node.right)
    if op in tree.SET_OPERATORS:
        return left or right
    if op in tree.COMPARISONS:
        limit = constant_of(node.right)
        found = replace(left, where=(op, limit)) if left and limit is not None else left or right
        return _as("count", found) if node.as_number else found
    if left and right:
        return _of_two(node, left, right)
    if op == "-" and (is_clock(node.left) or is_clock(node.right)):
        # A timestamp in milliseconds was divided to meet `time()`, so the result is in seconds.
        stamp = left or right
        return stamp and MetricReading(stamp.metric, stamp.matchers, "age", -1.0 if left else 1.0)
    return _with_number(op, left or right, constant_of(node.right if left else node.left), bool(left))


def _with_number(
    op: str, reading: MetricReading | None, number: float | None, is_left: bool
) -> MetricReading | None:
    if reading is None or number is None or not math.isfinite(number):
        return _as("other", reading)
    if op == "*" or (op == "/" and is_left and number):
        # `x * 0` stands in for a missing series, and is still about x.
        return _scaled(reading, (number or 1.0) if op == "*" else 1 / number)
    if op == "-" and not is_left:
        # In `100 - x`, x is already a percentage.
        whole = math.isclose(number, reading.scale) or (reading.scale == 1 and number == 100)
        return replace(reading, complement=not reading.complement) if whole else _scaled(reading, -1)
    return reading if op in ("+", "-") else _as("other", reading)


def _of_two(node: Binary, left: MetricReading, right: MetricReading) -> MetricReading:
    if node.operator in ("*", "+") and (node.many or _is_info(left) or _is_info(right)):
        # A join that only borrows labels.
        return right if _is_info(left) or (node.many == "right" and not _is_info(right)) else left
    if node.operator == "/":
        return _ratio(left, right)
    if node.operator == "-" and _same(left, right) and any(one.offset for one in node.right.selectors):
        return replace(left, form="delta") if left.form == "value" else left
    if node.operator in ("+", "-") and left.form == right.form == "ratio":
        return left
    return MetricReading(
        left.metric,
        left.matchers,
        _OF_TWO.get(node.operator, "other"),
        window=left.window,
        left=left,
        right=right,
    )


def _ratio(part: MetricReading, whole: MetricReading) -> MetricReading:
    scale = part.scale / whole.scale if whole.scale else 1.0
    part, whole = replace(part, scale=1.0), replace(whole, scale=1.0)
    family = part.metric.removesuffix("_sum")
    if whole.metric == f"{family}_count" and family != part.metric:
        return replace(part, form="mean", scale=scale)
    if whole.form == "count" and part.form != "count" and _same(part, whole):
        # A sum over its count is an average.
        return replace(part, scale=scale)
    # `(total - free) / total` is `1 - free / total`.
    complement = False
    if part.form == "difference" and part.left and part.right and _same(part.left, whole):
        part, complement = part.right, True
    return MetricReading(
        part.metric, part.matchers, "ratio", scale, complement, None, part.window, part, whole
    )


def _same(one: MetricReading, other: MetricReading) -> bool:
    return one.metric == other.metric and set(one.matchers) == set(other.matchers)


def _is_info(reading: MetricReading) -> bool:
    return reading.metric.rstrip(":").endswith(("_info", "_labels", "_owner", "_owner:relabel", "_metadata"))
