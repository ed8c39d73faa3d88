"""PromQL's aggregations and binary operators, on series that share a grid."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from connectors.promql.tree import COMPARISONS, SET_OPERATORS, Aggregation, Binary, LabelGrouping
from detectors.arrays import Floats
from plugin.signals.files import functions
from plugin.signals.files.columns import histograms

_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.fmod,
    "^": np.power,
    "atan2": np.arctan2,
}
_AGGREGATIONS: dict[str, Callable[..., Any]] = {
    "sum": np.nansum,
    "avg": np.nanmean,
    "min": np.nanmin,
    "max": np.nanmax,
    "stddev": np.nanstd,
    "stdvar": np.nanvar,
    "quantile": np.nanquantile,
    "count": lambda values, axis: (~np.isnan(values)).sum(axis=axis),
    "group": lambda values, axis: 1.0,
}
_MATCHES_PER_SERIES = 4
"""The "one" side of a match may be a few series that follow each other in time."""


class NotEvaluableError(Exception):
    """What in an expression cannot be evaluated on a file, as a phrase."""


@dataclass(frozen=True)
class Result:
    """One series of an expression."""

    labels: Mapping[str, str]
    values: Floats
    name: str = ""
    """The first metric that it comes from."""
    row: int | None = None
    """The column, while the result is exactly that."""
    window: float = 0.0


Vector = list[Result]


_Key = Callable[[Result], tuple[tuple[str, str], ...]]


def mapped(vector: Vector, function: Callable[[Floats], Floats]) -> Vector:
    return [replace(one, values=function(one.values), row=None) for one in vector]


def only_value(vector: Vector, length: int) -> Floats:
    """`scalar`: the value wherever exactly one series has one."""
    values = np.array([one.values for one in vector]).reshape(-1, length)
    return np.where((~np.isnan(values)).sum(axis=0) == 1, np.nansum(values, axis=0), np.nan)


def aggregate(node: Aggregation, vector: Vector, parameter: float) -> Vector:
    operation, results = node.operator, Vector()
    for members in _grouped(vector, lambda one: tuple(node.grouping.of(one.labels).items())).values():
        labels, values = node.grouping.of(members[0].labels), np.array([one.values for one in members])
        if operation in ("topk", "bottomk"):
            # NaN is sorted last either way.
            ranks = (
                (-values if operation == "topk" else values).argsort(axis=0, kind="stable").argsort(axis=0)
            )
            results += (
                one if (rank < int(parameter)).all() else replace(one, values=kept, row=None)
                for one, rank, kept in zip(
                    members, ranks, np.where(ranks < int(parameter), values, np.nan), strict=True
                )
            )
        elif operation not in _AGGREGATIONS:
            raise NotEvaluableError(f"it uses {operation}()")
        elif len(members) == 1 and operation in ("sum", "avg", "min", "max") and labels == members[0].labels:
            results.append(members[0])
        else:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                combined = _AGGREGATIONS[operation](values, *[parameter] * (operation == "quantile"), axis=0)
            combined = np.where(np.isnan(values).all(axis=0), np.nan, combined)
            results.append(replace(members[0], labels=labels, values=combined, row=None))
    return results


def quantile_of(quantile: float, vector: Vector) -> Vector:
    return [
        replace(
            vector[members[0]],
            labels=LabelGrouping(frozenset(["le"])).of(vector[members[0]].labels),
            values=functions.bucket_quantile(quantile, bounds, np.array([vector[i].values for i in members])),
            row=None,
        )
        for members, bounds in histograms({index: one.labels for index, one in enumerate(vector)})
    ]


def binary(node: Binary, left: Vector | Floats, right: Vector | Floats) -> Vector | Floats:
    op = node.operator

    def apply(first: Floats, second: Floats, kept: Floats) -> Floats:
        if op in _ARITHMETIC:
            return np.asarray(_ARITHMETIC[op](first, second))
        holds, both = COMPARISONS[op](first, second), ~np.isnan(first) & ~np.isnan(second)
        return np.where(both, holds, np.nan) if node.as_number else np.where(both & holds, kept, np.nan)

    if not isinstance(right, list):
        scalar = right
        return (
            mapped(left, lambda own: apply(own, scalar, own))
            if isinstance(left, list)
            else apply(left, scalar, left)
        )
    if not isinstance(left, list):
        number = left
        return mapped(right, lambda own: apply(number, own, own))

    def key(one: Result) -> tuple[tuple[str, str], ...]:
        return tuple(node.matching.of(one.labels).items())

    if op in SET_OPERATORS:
        return _set_operation(op, left, right, key)
    turned = node.many == "right"
    many, ones = (right, left) if turned else (left, right)
    partners = _grouped(ones, key)
    results = []
    for one in many:
        for partner in partners.get(key(one), ()):
            first, second = (partner, one) if turned else (one, partner)
            borrowed = LabelGrouping(node.borrowed, listed=True).of(partner.labels)
            labels = {**one.labels, **borrowed} if node.many else dict(key(one))
            values = apply(first.values, second.values, first.values)
            results.append(
                Result(labels, values, first.name or second.name, None, max(one.window, partner.window))
            )
            if len(results) > _MATCHES_PER_SERIES * len(many):
                raise NotEvaluableError("it matches many series to many")
    return results


def _grouped(vector: Vector, key: _Key) -> dict[object, Vector]:
    groups: dict[object, Vector] = {}
    for one in vector:
        groups.setdefault(key(one), []).append(one)
    return groups


def _set_operation(op: str, left: Vector, right: Vector, key: _Key) -> Vector:
    kept, judges = (right, left) if op == "or" else (left, right)
    present = {
        labels: ~np.isnan([one.values for one in members]).all(axis=0)
        for labels, members in _grouped(judges, key).items()
    }
    filtered = [
        replace(
            one, values=np.where(present.get(key(one), False) == (op == "and"), one.values, np.nan), row=None
        )
        for one in kept
    ]
    if op != "or":
        return filtered
    joined = _grouped(left + filtered, lambda one: tuple(sorted(one.labels.items())))
    return [
        replace(same[0], values=np.fmax.reduce([one.values for one in same]), row=None)
        for same in joined.values()
    ]
