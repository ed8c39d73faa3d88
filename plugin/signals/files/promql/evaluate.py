"""PromQL, evaluated on a file's columns at each of its rows."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from connectors import promql
from connectors.promql import tree
from connectors.promql.expression import MAX_RECORD_DEPTH, recorders_of
from connectors.rules import RecordingRule
from detectors.arrays import Floats
from plugin.signals.files import functions
from plugin.signals.files.columns import Columns
from plugin.signals.files.promql import labels, operators, ranges
from plugin.signals.files.promql.operators import NotEvaluableError, Result, Vector, mapped

_POINTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("abs", "ceil", "floor", "sqrt", "exp", "log2", "log10")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ln": np.log,
    "sgn": np.sign,
    "clamp": np.clip,
    "clamp_min": np.maximum,
    "clamp_max": np.minimum,
    "round": lambda values, to=1.0: np.floor(values / to + 0.5) * to,
}
_DAY = 86_400


def _since(unit: str, within: str, seconds: Floats) -> Floats:
    """How many whole units of the calendar lie between the start of the larger unit and each time."""
    stamps = np.nan_to_num(seconds).astype("datetime64[s]")
    count = (stamps.astype(f"datetime64[{unit}]") - stamps.astype(f"datetime64[{within}]")).astype(np.float64)
    return np.where(np.isnan(seconds), np.nan, count)


_CALENDAR: dict[str, Callable[[Floats], Floats]] = {
    "minute": lambda seconds: seconds // 60 % 60,
    "hour": lambda seconds: seconds // 3600 % 24,
    # The epoch began on a Thursday.
    "day_of_week": lambda seconds: (seconds // _DAY + 4) % 7,
    "day_of_month": lambda seconds: _since("D", "M", seconds) + 1,
    "day_of_year": lambda seconds: _since("D", "Y", seconds) + 1,
    "month": lambda seconds: _since("M", "Y", seconds) + 1,
}


class Evaluator:
    def __init__(self, columns: Columns, records: Sequence[RecordingRule] = ()) -> None:
        self._columns, self._records = columns, records
        self._times = columns.frame.times
        self._expanding: list[RecordingRule] = []
        self._known: dict[RecordingRule, Vector] = {}

    def vector(self, expr: str) -> Vector:
        """Raises UnsupportedError."""
        if (row := self._columns.frame.row_of.get(expr)) is not None:
            return [self._column(row)]
        try:
            # Headers may hold what PromQL would refuse, such as a dash in a name.
            if (lenient := promql.parse_selector(expr)) and (found := self._select(*lenient)):
                return found
            with np.errstate(all="ignore"):
                result = self._value(promql.parse(expr))
        except (ValueError, re.error, OverflowError, RecursionError) as error:
            raise NotEvaluableError(f"it cannot be parsed ({str(error)[:100]})") from None
        return result if isinstance(result, list) else []

    @cached_property
    def _headed(self) -> Mapping[tree.Node, list[int]]:
        """The columns that an expression heads, by its tree."""
        rows = defaultdict(list)
        for row, signal in enumerate(self._columns.frame.signals):
            if signal.derivation != "raw":
                rows[promql.Expression(signal.id).tree].append(row)
        return dict(rows)

    def _column(self, row: int) -> Result:
        signal = self._columns.frame.signals[row]
        return Result(signal.labels, self._columns.frame.values[row], signal.name, row)

    def _value(self, node: tree.Node) -> Vector | Floats:
        """A scalar is an array over time."""
        if self._headed and (rows := self._headed.get(node)):
            return [self._column(row) for row in rows]
        match node:
            case tree.Number(value):
                return np.full(len(self._times), value)
            case tree.Negation(inner):
                found = self._value(inner)
                return mapped(found, np.negative) if isinstance(found, list) else -found
            case tree.Selector() if not node.range:
                return self._shifted(self._selected(node), node)
            case tree.Aggregation(_, inner, _, parameter):
                vector = self._vector(inner)
                return operators.aggregate(node, vector, _constant(parameter) if parameter and vector else 0)
            case tree.Binary(_, left, right):
                return operators.binary(node, self._value(left), self._value(right))
            case tree.FunctionCall(function, args):
                return self._call(function, args)
        raise NotEvaluableError("it is a range, not a value")

    def _vector(self, node: tree.Node) -> Vector:
        value = self._value(node)
        return value if isinstance(value, list) else [Result({}, value)]

    def _select(self, name: str, matchers: Iterable[promql.Matcher]) -> Vector:
        named, signals, matchers = self._columns.named, self._columns.frame.signals, tuple(matchers)
        rows = named.get(name, []) if name else [row for own in named.values() for row in own]
        return [
            self._column(row) for row in rows if _matches(matchers, signals[row].name, signals[row].labels)
        ]

    def _selected(self, node: tree.Selector) -> Vector:
        """The file's own series; where it has none, those that the recording rules would give."""
        return self._select(node.name, node.matchers) or [
            one
            for rule in dict.fromkeys(recorders_of(node, self._records))
            for one in self._recorded(rule)
            if _matches(node.matchers, node.name, one.labels)
        ]

    def _recorded(self, rule: RecordingRule) -> Vector:
        if rule in self._expanding or len(self._expanding) >= MAX_RECORD_DEPTH:
            return []
        if rule not in self._known:
            self._expanding.append(rule)
            try:
                self._known[rule] = [
                    Result(
                        labels.with_labels(one.labels, rule.labels), one.values, rule.name, None, one.window
                    )
                    for one in self._vector(promql.parse(rule.expr))
                ]
            finally:
                self._expanding.pop()
        return self._known[rule]

    def _shifted(self, vector: Vector, node: tree.Selector | tree.Subquery) -> Vector:
        if node.at and vector:
            raise NotEvaluableError("it uses @")
        if not node.offset:
            return vector
        then = self._times - node.offset
        rows = np.searchsorted(self._times, then, "right") - 1
        inside = (rows >= 0) & (then <= self._times[-1])
        return mapped(vector, lambda values: np.where(inside, values[rows], np.nan))

    def _call(self, function: str, args: Sequence[tree.Node]) -> Vector | Floats:
        if function in ("time", "pi"):
            return self._times if function == "time" else np.full(len(self._times), np.pi)
        if function in _CALENDAR:
            return mapped(self._vector(args[0]) if args else [Result({}, self._times)], _CALENDAR[function])
        if function == "scalar":
            return operators.only_value(self._vector(args[0]), len(self._times))
        if function in ("absent", "absent_over_time"):
            present = (
                self._over_range("present_over_time", args) if "time" in function else self._vector(args[0])
            )
            return labels.absent(args[0], present, len(self._times))
        if any(map(_is_range, args)):
            return self._over_range(function, args)
        if function == "histogram_quantile":
            return operators.quantile_of(_constant(args[0]), self._vector(args[1]))
        return self._on_vector(function, self._vector(args[0]) if args else [], args[1:])

    def _on_vector(self, function: str, vector: Vector, more: Sequence[tree.Node]) -> Vector:
        if not vector or function.startswith(("vector", "sort")):
            return vector
        if function in _POINTWISE:
            numbers = [_constant(arg) for arg in more]
            return mapped(vector, lambda values: _POINTWISE[function](values, *numbers))
        if function == "timestamp":
            return mapped(vector, lambda values: np.where(np.isnan(values), np.nan, self._times))
        if function in ("label_replace", "label_join"):
            texts = [arg.value for arg in more if isinstance(arg, tree.String)]
            return (labels.replaced if function == "label_replace" else labels.joined)(vector, *texts)
        raise NotEvaluableError(f"it uses {function}()")

    def _over_range(self, function: str, args: Sequence[tree.Node]) -> Vector:
        node = next(arg for arg in args if isinstance(arg, tree.Selector | tree.Subquery) and arg.range)
        if not (vector := self._selected(node) if isinstance(node, tree.Selector) else self._sampled(node)):
            return []
        if function in ("rate", "irate", "increase") and not self._is_total(vector[0]):
            results = mapped(vector, lambda rates: rates * node.range) if function == "increase" else vector
            return self._shifted(results, node)
        numbers = [_constant(arg) for arg in args if arg is not node]
        values = ranges.over_range(
            function, self._times, np.array([one.values for one in vector]), node.range, numbers
        )
        results = [
            replace(one, values=own, row=None, window=one.window + node.range)
            for one, own in zip(vector, values, strict=True)
        ]
        return self._shifted(results, node)

    def _sampled(self, node: tree.Subquery) -> Vector:
        """A subquery sees the last row at or before each multiple of its step."""
        vector = self._vector(node.inner)
        if node.step <= self._columns.frame.step:
            return vector
        seen = np.diff(np.ceil(self._times / node.step), append=np.inf) > 0
        seen[-1] = self._times[-1] % node.step == 0
        return mapped(vector, lambda values: np.where(seen, values, np.nan))

    def _is_total(self, one: Result) -> bool:
        """Not a column that holds rates under a counter's name, as a dashboard's export does."""
        return one.row is None or (one.name in self._columns.named and self._columns.accumulates(one.name))


def _is_range(node: tree.Node) -> bool:
    return isinstance(node, tree.Selector | tree.Subquery) and node.range > 0


def _matches(matchers: Iterable[promql.Matcher], name: str, own: Mapping[str, str]) -> bool:
    def holds(matcher: promql.Matcher) -> bool:
        # Prometheus 3 writes le="1.0" where a rule for Prometheus 2 says le="1".
        if (matcher.label, matcher.operator) == ("le", "="):
            return functions.bound_of(matcher.value) == functions.bound_of(own.get("le", ""))
        return matcher.matches({"__name__": name} if matcher.label == "__name__" else own)

    return all(map(holds, matchers))


def _constant(node: tree.Node) -> float:
    if (value := tree.constant_of(node)) is None:
        raise NotEvaluableError("a function's parameter is no number")
    return value
