"""PromQL's aggregations and binary operators, on series that share a grid."""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import promql_parser as ast

from connectors.files.series import Floats
from plugin.signals.files.columns import histograms
from plugin.signals.files.promql import functions

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    ">": operator.gt,
    ">=": operator.ge,
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
}
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.fmod,
    "^": np.power,
}
_MATCHES_PER_SERIES = 4
"""The "one" side of a match may be a few series that follow each other in time."""


class UnsupportedError(Exception):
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


def _kept(labels: Mapping[str, str], names: Iterable[str], keep: bool) -> dict[str, str]:
    listed = set(names)
    return {label: labels[label] for label in sorted(labels) if (label in listed) == keep}


def aggregate(node: Any, vector: Vector) -> Vector:
    operation, modifier = str(node.op), node.modifier
    if vector and operation not in ("sum", "avg", "min", "max", "count"):
        raise UnsupportedError(f"it uses {operation}()")
    names, keep = (modifier.labels, modifier.type == ast.AggModifierType.By) if modifier else ((), True)
    groups = defaultdict(list)
    for one in vector:
        groups[tuple(_kept(one.labels, names, keep).items())].append(one)
    results = []
    for labels, members in groups.items():
        if len(members) == 1 and operation != "count" and dict(labels) == members[0].labels:
            results.append(members[0])
            continue
        values = np.array([one.values for one in members])
        count = np.where(np.isnan(values).all(axis=0), np.nan, (~np.isnan(values)).sum(axis=0))
        if operation in ("min", "max"):
            combined = (np.fmin if operation == "min" else np.fmax).reduce(values, axis=0)
        else:
            total = np.where(np.isnan(count), np.nan, np.nansum(values, axis=0))
            combined = {"sum": total, "avg": total / count, "count": count}[operation]
        results.append(replace(members[0], labels=dict(labels), values=combined, row=None))
    return results


def quantile_of(quantile: float, vector: Vector) -> Vector:
    return [
        replace(
            vector[members[0]],
            labels=_kept(vector[members[0]].labels, ["le"], keep=False),
            values=functions.bucket_quantile(quantile, bounds, np.array([vector[i].values for i in members])),
            row=None,
        )
        for members, bounds in histograms({index: one.labels for index, one in enumerate(vector)})
    ]


def binary(node: Any, left: Vector | Floats, right: Vector | Floats) -> Vector | Floats:
    op, modifier = str(node.op), node.modifier
    as_number = bool(modifier and modifier.return_bool)

    def apply(first: Floats, second: Floats, kept: Floats) -> Floats:
        if op in _ARITHMETIC:
            return np.asarray(_ARITHMETIC[op](first, second))
        if op not in COMPARISONS:
            raise UnsupportedError(f"it uses {op}")
        holds, both = COMPARISONS[op](first, second), ~np.isnan(first) & ~np.isnan(second)
        return np.where(both, holds, np.nan) if as_number else np.where(both & holds, kept, np.nan)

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
    matching = modifier and modifier.matching
    names, on = (matching.labels, matching.type == ast.LabelModifierType.Include) if matching else ((), False)

    def key(one: Result) -> tuple[tuple[str, str], ...]:
        return tuple(_kept(one.labels, names, on).items())

    if op in ("and", "or", "unless"):
        return _set_operation(op, left, right, key)
    turned = bool(modifier) and modifier.card == ast.VectorMatchCardinality.OneToMany
    grouped = turned or (bool(modifier) and modifier.card == ast.VectorMatchCardinality.ManyToOne)
    many, ones = (right, left) if turned else (left, right)
    partners = _grouped(ones, key)
    results = []
    for one in many:
        for partner in partners.get(key(one), ()):
            first, second = (partner, one) if turned else (one, partner)
            borrowed = _kept(partner.labels, (grouped and modifier.group_labels) or (), keep=True)
            labels = {**one.labels, **borrowed} if grouped else dict(key(one))
            values = apply(first.values, second.values, first.values)
            results.append(
                Result(labels, values, first.name or second.name, None, max(one.window, partner.window))
            )
            if len(results) > _MATCHES_PER_SERIES * len(many):
                raise UnsupportedError("it matches many series to many")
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
