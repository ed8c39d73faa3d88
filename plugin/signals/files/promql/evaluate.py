"""The PromQL of ordinary alerting rules, evaluated on a file's columns at each of its rows."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import promql_parser as ast

from alert_rules.conditions import constant_of, parse
from connectors import promql
from connectors.files.series import Floats
from plugin.signals.files.columns import Columns
from plugin.signals.files.promql import functions
from plugin.signals.files.promql.operators import (
    Result,
    UnsupportedError,
    Vector,
    aggregate,
    binary,
    mapped,
    quantile_of,
)

_POINTWISE: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "ceil": np.ceil,
    "floor": np.floor,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "ln": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "clamp": np.clip,
    "clamp_min": np.maximum,
    "clamp_max": np.minimum,
    "round": lambda values, to=1.0: np.floor(values / to + 0.5) * to,
}
_OVER_TIME = re.compile(r"(sum|avg|count|min|max|last)_over_time")
_MATCH_OPERATORS = (
    (ast.MatchOp.Equal, "="),
    (ast.MatchOp.NotEqual, "!="),
    (ast.MatchOp.Re, "=~"),
    (ast.MatchOp.NotRe, "!~"),
)
_RECORD_DEPTH = 8
_NO_VECTOR = (ast.StringLiteral, ast.MatrixSelector, ast.SubqueryExpr)


class Evaluator:
    def __init__(self, columns: Columns, records: Mapping[str, str]) -> None:
        self._columns, self._records = columns, records
        self._times = columns.frame.times
        self._expanding: list[str] = []
        self._known: dict[str, Vector] = {}

    def vector(self, expr: str) -> Vector:
        """Raises UnsupportedError."""
        if (row := self._columns.frame.row_of.get(expr)) is not None:
            return [self._column(row)]
        try:
            # Headers may hold what PromQL would refuse, such as a dot or a dash in a name.
            if (lenient := promql.parse_selector(expr)) and (found := self._select(*lenient)):
                return found
            with np.errstate(all="ignore"):
                result = self._value(parse(expr))
        except (ValueError, re.error, OverflowError, RecursionError) as error:
            raise UnsupportedError(f"it cannot be parsed ({str(error)[:100]})") from None
        return result if isinstance(result, list) else []

    @cached_property
    def _headed(self) -> Mapping[str, list[int]]:
        """The columns that an expression heads, by its parsed form."""
        rows = defaultdict(list)
        for row, signal in enumerate(self._columns.frame.signals):
            if signal.derivation != "raw":
                try:
                    rows[str(parse(signal.id))].append(row)
                except ValueError:
                    continue
        return dict(rows)

    def _column(self, row: int) -> Result:
        signal = self._columns.frame.signals[row]
        return Result(signal.labels, self._columns.frame.values[row], signal.name, row)

    def _value(self, node: Any) -> Vector | Floats:
        """A scalar is an array over time."""
        if self._headed and (rows := self._headed.get(str(node))):
            return [self._column(row) for row in rows]
        if isinstance(node, ast.NumberLiteral):
            return np.full(len(self._times), node.val)
        if isinstance(node, ast.ParenExpr):
            return self._value(node.expr)
        if isinstance(node, ast.UnaryExpr):
            inner = self._value(node.expr)
            return mapped(inner, np.negative) if isinstance(inner, list) else -inner
        if isinstance(node, ast.VectorSelector):
            return self._selected(node)
        if isinstance(node, ast.AggregateExpr):
            return aggregate(node, self._vector(node.expr))
        if isinstance(node, ast.BinaryExpr):
            return binary(node, self._value(node.lhs), self._value(node.rhs))
        if isinstance(node, ast.Call):
            return self._call(node.func.name, node.args)
        raise UnsupportedError("it is a range, not a value")

    def _vector(self, node: Any) -> Vector:
        value = self._value(node)
        return value if isinstance(value, list) else [Result({}, value)]

    def _select(self, name: str, matchers: Iterable[promql.Matcher]) -> Vector:
        named, signals, matchers = self._columns.named, self._columns.frame.signals, tuple(matchers)
        rows = named.get(name, []) if name else [row for own in named.values() for row in own]
        return [
            self._column(row) for row in rows if _matches(matchers, signals[row].name, signals[row].labels)
        ]

    def _selected(self, node: Any) -> Vector:
        if node.at or node.matchers.or_matchers:
            raise UnsupportedError("it uses @, or `or` inside a selector")
        matchers = [
            promql.Matcher(one.name, next(text for op, text in _MATCH_OPERATORS if op == one.op), one.value)
            for one in node.matchers.matchers
        ]
        name = node.name or ""
        if name in self._records and name not in self._columns.named:
            found = [one for one in self._recorded(name) if _matches(matchers, name, one.labels)]
        else:
            found = self._select(name, matchers)
        if not node.offset:
            return found
        then = self._times - node.offset.total_seconds()
        rows = np.searchsorted(self._times, then, "right") - 1
        inside = (rows >= 0) & (then <= self._times[-1])
        return mapped(found, lambda values: np.where(inside, values[rows], np.nan))

    def _recorded(self, name: str) -> Vector:
        if name in self._expanding or len(self._expanding) >= _RECORD_DEPTH:
            return []
        self._expanding.append(name)
        try:
            if name not in self._known:
                self._known[name] = self.vector(self._records[name])
            return self._known[name]
        finally:
            self._expanding.pop()

    def _call(self, function: str, args: list[Any]) -> Vector | Floats:
        if function == "time":
            return self._times
        if function == "vector":
            return self._vector(args[0])
        if function == "scalar":
            only = self._vector(args[0])
            return only[0].values if len(only) == 1 else np.full(len(self._times), np.nan)
        if function == "histogram_quantile":
            return quantile_of(_constant(args[0]), self._vector(args[1]))
        if function in _POINTWISE:
            extra = [_constant(arg) for arg in args[1:]]
            return mapped(self._vector(args[0]), lambda values: _POINTWISE[function](values, *extra))
        if args and isinstance(args[0], ast.MatrixSelector):
            return self._ranged(
                function, self._selected(args[0].vector_selector), args[0].range.total_seconds()
            )
        if args and isinstance(args[0], ast.SubqueryExpr) and args[0].range and not args[0].offset:
            return self._ranged(function, self._vector(args[0].expr), args[0].range.total_seconds())
        if any(
            self._vector(arg) for arg in args if not isinstance(arg, _NO_VECTOR) and constant_of(arg) is None
        ):
            raise UnsupportedError(f"it uses {function}()")
        return []

    def _ranged(self, function: str, vector: Vector, window: float) -> Vector:
        if not vector:
            return []
        values = np.array([one.values for one in vector])
        starts = functions.starts_of(self._times, 0 if function in ("irate", "idelta") else window, least=2)
        if function in ("rate", "irate", "increase"):
            scale = window if function == "increase" else 1.0
            if vector[0].row is not None and not self._is_total(vector[0]):
                return vector if scale == 1 else mapped(vector, lambda rates: rates * scale)
            values = functions.slope(self._times, values, starts, counter=True) * scale
        elif function == "delta":
            values = functions.slope(self._times, values, starts, counter=False) * window
        elif function in ("changes", "resets"):
            values = functions.count_steps(values, starts, falls_only=function == "resets")
        elif found := _OVER_TIME.fullmatch(function):
            values = functions.over_time(found[1], values, functions.starts_of(self._times, window))
        else:
            raise UnsupportedError(f"it uses {function}()")
        return [
            Result(one.labels, own, one.name, None, one.window + window)
            for one, own in zip(vector, values, strict=True)
        ]

    def _is_total(self, one: Result) -> bool:
        return one.name in self._columns.named and self._columns.accumulates(one.name)


def _matches(matchers: Iterable[promql.Matcher], name: str, labels: Mapping[str, str]) -> bool:
    def holds(matcher: promql.Matcher) -> bool:
        # Prometheus 3 writes le="1.0" where a rule for Prometheus 2 says le="1".
        if (matcher.label, matcher.operator) == ("le", "="):
            return functions.bound_of(matcher.value) == functions.bound_of(labels.get("le", ""))
        return matcher.matches({"__name__": name} if matcher.label == "__name__" else labels)

    return all(map(holds, matchers))


def _constant(node: Any) -> float:
    if (value := constant_of(node)) is None:
        raise UnsupportedError("a function's parameter is no number")
    return value
