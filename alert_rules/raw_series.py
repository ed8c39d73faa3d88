"""Raw series that give a query chosen values: a counter for a rate, buckets for a quantile.

Each selector gets one series, so aggregations change nothing, and a query is arithmetic on a few terms. All
terms but one are held constant, and that one is solved for.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations, product
from typing import Any

import numpy as np

from connectors.promql import Expression, Matcher, selector, tree
from connectors.promql.tree import COMPARISONS, Node
from detectors.arrays import Floats

_AGGREGATIONS = ("sum", "max", "min", "avg", "topk", "bottomk", "quantile")
_OVER_TIME = tuple(f"{name}_over_time" for name in ("last", "avg", "min", "max"))
_UNCHANGED_BY = ("label_replace", "scalar", "vector", "predict_linear", *_OVER_TIME)
_PER_SECOND, _PER_RANGE = ("rate", "irate", "deriv"), ("increase", "delta", "changes")
_MAY_FALL = ("deriv", "delta")
_ARITHMETIC: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_CLAMPS: dict[str, Any] = {"abs": np.abs, "clamp_min": np.maximum, "clamp_max": np.minimum}
_POD_ENDINGS = ("", "7d9f8c6b5-x2x4z", "x2x4z", "0")
# What the other terms are held at. The larger passes a guard such as `and traffic > 10`.
_CONSTANTS = (1.0, 1000.0)


class NoKnownInputError(Exception):
    """No input is known that gives the query a chosen value."""


@dataclass(frozen=True)
class _Term:
    node: Node
    summed: bool
    """Whether all that its selector matches is added up."""


@dataclass(frozen=True, eq=False)
class _Raw:
    matchers: tuple[Matcher, ...]
    labels: Mapping[str, str]
    values: Floats
    summed: bool

    def selects(self, labels: Mapping[str, str]) -> bool:
        return all(matcher.matches(labels) for matcher in self.matchers)


def raw_series(wanted: Sequence[tuple[str, Floats]], times: Floats) -> dict[str, Floats]:
    """The series under which each query has its wanted values at `times`. Raises UnsupportedError."""
    trees = [(Expression(query).tree, values) for query, values in wanted]
    known: dict[Node, Floats] = {}
    raw: list[_Raw] = []
    # Traffic, say, is settled before the mean latency that divides by it.
    for root, values in sorted(trees, key=lambda pair: len(_terms(pair[0], times))):
        new = {key: term for key, term in _terms(root, times).items() if key not in known}
        known |= _solve(root, values, new, known, times)
        own = [one for key, term in new.items() for one in _raw(term, known[key], times)]
        raw += _with_shared_labels(own)
    return {
        selector(one.labels["__name__"], {k: v for k, v in one.labels.items() if v and k != "__name__"}): (
            one.values
        )
        for one in _without_overlap(raw)
    }


def _evaluate(
    node: Node, term: Callable[[_Term], Floats], times: Floats, exact: bool, summed: bool = False
) -> Floats:
    """The node's values, NaN where it has none. Unless `exact`, filters and clamps let everything pass."""

    def inner(child: Node, summed: bool = False) -> Floats:
        return _evaluate(child, term, times, exact, summed)

    match node:
        case tree.Number(value):
            return np.full(len(times), value)
        case tree.Selector():
            return term(_Term(replace(node, range=0.0), summed))
        case tree.Subquery(child):
            return inner(child, summed)
        case tree.Negation(child):
            return -inner(child)
        case tree.Aggregation(name, child) if name in _AGGREGATIONS:
            return inner(child, name == "sum")
        case tree.Binary():
            return _combine(node, inner, exact)
        case tree.FunctionCall(name) if name in (*_PER_SECOND, *_PER_RANGE, "histogram_quantile"):
            return term(_Term(node, summed))
        case tree.FunctionCall(name):
            return times if name == "time" else _apply(node, inner, exact)
    raise NoKnownInputError


def _apply(node: tree.FunctionCall, inner: Callable[[Node], Floats], exact: bool) -> Floats:
    if node.function in _CLAMPS and exact:
        return np.asarray(_CLAMPS[node.function](*map(inner, node.args)))
    if node.function in (*_UNCHANGED_BY, *_CLAMPS):
        return inner(node.args[0])
    raise NoKnownInputError


def _combine(node: tree.Binary, inner: Callable[[Node], Floats], exact: bool) -> Floats:
    operator, left, right = node.operator, inner(node.left), inner(node.right)
    if operator in _ARITHMETIC:
        return np.asarray(_ARITHMETIC[operator](left, right))
    if operator == "or" and isinstance(node.right, tree.FunctionCall) and node.right.function == "vector":
        return left
    if node.as_number or operator not in (*COMPARISONS, "and") or isinstance(node.left, tree.Number):
        raise NoKnownInputError
    passes = ~np.isnan(right) if operator == "and" else COMPARISONS[operator](left, right)
    return np.where(passes | (not exact), left, np.nan)


def _terms(root: Node, times: Floats) -> dict[Node, _Term]:
    found: dict[Node, _Term] = {}

    def note(term: _Term) -> Floats:
        earlier = found.get(term.node, term)
        found[term.node] = replace(term, summed=term.summed and earlier.summed)
        return np.ones(len(times))

    with np.errstate(all="ignore"):
        _evaluate(root, note, times, exact=False)
    return found


def _solve(
    root: Node,
    wanted: Floats,
    new: Mapping[Node, _Term],
    known: Mapping[Node, Floats],
    times: Floats,
) -> dict[Node, Floats]:
    """Values for the new terms that give the wanted result.

    In any one term, arithmetic is mostly a ratio of two lines, which three trials determine.
    """

    def result(values: Mapping[Node, Floats], exact: bool = False) -> Floats:
        return _evaluate(root, lambda term: {**known, **values}[term.node], times, exact)

    for free, constant in product(new, _CONSTANTS):
        values = dict.fromkeys(new, np.full(len(times), constant))
        x1, x2, x3 = (constant * share for share in (0.25, 0.5, 2.0))
        with np.errstate(all="ignore"):
            y1, y2, y3 = (result(values | {free: np.full(len(times), x)}) for x in (x1, x2, x3))
            # Such a function keeps the cross-ratio of four points.
            over, under = (wanted - y1) * (y2 - y3) * (x2 - x1), (wanted - y3) * (y2 - y1) * (x2 - x3)
            solved = (x1 * under - x3 * over) / (under - over)
            values[free] = wanted if np.allclose((y1, y2, y3), [[x1], [x2], [x3]]) else solved.round(12)
            reached = np.allclose(result(values, exact=True), wanted, rtol=1e-4, atol=1e-12)
        node = new[free].node
        may_be_negative = not isinstance(node, tree.FunctionCall) or node.function in _MAY_FALL
        if reached and (may_be_negative or values[free].min() >= 0):
            return values
    raise NoKnownInputError


def _raw(term: _Term, values: Floats, times: Floats, le: str = "") -> Iterator[_Raw]:
    node = term.node
    if isinstance(node, tree.Selector):
        matchers = _matchers(node)
        labels = _matching(matchers, {"le": le} if le else {})
        if node.at or not labels.get("__name__") or (le and not labels["__name__"].endswith("bucket")):
            raise NoKnownInputError
        yield _Raw((*matchers, Matcher("le", "=", le)) if le else matchers, labels, values, term.summed)
    elif isinstance(node, tree.FunctionCall) and isinstance(first := node.args[0], tree.Selector):
        name = node.function
        per_second = values if name in _PER_SECOND else values / first.range
        total = np.insert(np.cumsum(per_second[1:] * np.diff(times)), 0, 0.0)
        total = np.floor(total * 1.5) if name == "changes" else total
        yield from _raw(_Term(first, term.summed), total, times, le)
    elif isinstance(node, tree.FunctionCall) and isinstance(first := node.args[0], tree.Number):
        # Prometheus interpolates within (0, bound], so the share of observations at 0 sets the quantile.
        bound = 10.0 ** math.ceil(math.log10(max(float(values.max()), 1e-9) / first.value))
        at_zero = (first.value * bound - values) / (bound - values)
        buckets, *others = _terms(node.args[1], times).values()
        if others:
            raise NoKnownInputError
        for edge, share in (("0", at_zero), (f"{bound:g}", 1.0), ("+Inf", 1.0)):
            yield from _raw(replace(buckets, summed=False), np.full(len(times), share), times, edge)
    else:
        raise NoKnownInputError


def _with_shared_labels(raw: Sequence[_Raw]) -> list[_Raw]:
    """The two sides of an operator pair up only where their labels agree."""
    shared = {k: v for one in raw for k, v in one.labels.items() if v and k not in ("le", "__name__")}
    return [replace(one, labels=_matching(one.matchers, {**one.labels, **shared})) for one in raw]


def _without_overlap(raw: Sequence[_Raw]) -> list[_Raw]:
    """The series, each without what others of its selector hold: all requests less the errors."""
    parted = list(raw)
    for whole, part in permutations(range(len(raw)), 2):
        total, errors = parted[whole], parted[part]
        if errors.selects(total.labels) and total.summed:
            others = (
                {**total.labels, m.label: text} for m in errors.matchers for text in ("", "200", "other")
            )
            apart = next((one for one in others if total.selects(one) and not errors.selects(one)), None)
            parted[whole] = replace(total, labels=apart or total.labels)
    result = []
    for total in parted:
        inside = [one for one in parted if one is not total and total.selects(one.labels)]
        rest = total.values - sum(one.values for one in inside)
        falls = (np.diff(rest, prepend=0) < 0).any()
        nested = any(one.selects(other.labels) for one in inside for other in parted if other is not one)
        if inside and (falls or nested or not total.summed):
            raise NoKnownInputError
        result.append(replace(total, values=rest))
    return result


def _matchers(node: tree.Selector) -> tuple[Matcher, ...]:
    named = [Matcher("__name__", "=", node.name)] if node.name else []
    return (*named, *node.matchers)


def _matching(matchers: Sequence[Matcher], preferred: Mapping[str, str]) -> dict[str, str]:
    """The labels of a series that the matchers select."""
    chosen = dict(preferred)
    for label in dict.fromkeys(matcher.label for matcher in matchers):
        own = [matcher for matcher in matchers if matcher.label == label]
        guesses = [chosen.get(label, ""), *(guess for matcher in own for guess in _guesses(matcher)), "a"]
        try:
            chosen[label] = next(g for g in guesses if all(matcher.matches({label: g}) for matcher in own))
        except (StopIteration, re.error):
            raise NoKnownInputError from None
    return chosen


def _guesses(matcher: Matcher) -> Iterator[str]:
    yield matcher.value
    for option in matcher.value.lstrip("(?:").split("|"):
        # Of a class of characters, its first stands for all.
        option = re.sub(r"\\d", "0", re.sub(r"\[(\w)[\w-]*\]", r"\1", option))
        literal = re.match(r"(?:\\.|[^\\\[(*+?{)])*", option)
        stem = re.sub(r"\\(.)|\.", lambda found: found[1] or "0", literal[0] if literal else "")
        yield from (stem + dash + ending for ending in _POD_ENDINGS for dash in ("", "-"))
