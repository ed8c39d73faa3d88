"""What a query's form says about its cost and its result, where the server does not say."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import promql_parser as ast

from connectors import promql

_DEFAULT_SUBQUERY_STEP = 60.0


def _parsed(query: str) -> Any:
    try:
        return ast.parse(query)
    except ValueError:
        return None


def _children(node: Any) -> list[Any]:
    if isinstance(node, ast.BinaryExpr):
        return [node.lhs, node.rhs]
    if isinstance(node, ast.Call):
        return list(node.args)
    return [node.expr] if hasattr(node, "expr") else []


@lru_cache(maxsize=4096)
def combines_series(query: str) -> bool:
    """Whether a series that is missing from the input can change the value of another in the result."""

    def combines(node: Any) -> bool:
        called = node.func.name if isinstance(node, ast.Call) else ""
        return (
            isinstance(node, ast.AggregateExpr)
            or (isinstance(node, ast.BinaryExpr) and str(node.op) in ("or", "unless"))
            or called.startswith(("absent", "histogram_quantile", "scalar"))
            or any(map(combines, _children(node)))
        )

    root = _parsed(query)
    return root is None or combines(root)


def counts_its_samples(query: str) -> bool:
    """Whether the values of the result add up to the samples that were read."""

    def counts(node: Any) -> bool:
        if isinstance(node, ast.AggregateExpr):
            if str(node.op) == "count":
                return isinstance(node.expr, ast.VectorSelector)
            return str(node.op) == "sum" and counts(node.expr)
        if isinstance(node, ast.Call):
            if node.func.name == "count_over_time":
                return isinstance(node.args[0], ast.MatrixSelector)
            return node.func.name == "label_replace" and counts(node.args[0])
        joins = isinstance(node, ast.ParenExpr) or (isinstance(node, ast.BinaryExpr) and str(node.op) == "or")
        return joins and all(map(counts, _children(node)))

    return counts(_parsed(query))


def sample_counts(query: str) -> dict[str, float]:
    """For each selector, a query that counts the samples it reads, and how often `query` evaluates it."""
    found: dict[str, float] = {}
    for counting, repeats in _reads(_parsed(query), 1.0):
        found[counting] = found.get(counting, 0.0) + repeats
    return found


def _reads(node: Any, repeats: float) -> Iterator[tuple[str, float]]:
    if isinstance(node, ast.VectorSelector):
        yield f"count by (__name__) ({_selector(node)})", repeats
    elif isinstance(node, ast.MatrixSelector):
        window = max(1, round(node.range.total_seconds()))
        yield f"sum(count_over_time({_selector(node.vector_selector)}[{window}s]))", repeats
    elif isinstance(node, ast.SubqueryExpr) and node.range:
        step = node.step.total_seconds() if node.step else _DEFAULT_SUBQUERY_STEP
        repeats *= node.range.total_seconds() / step
    for child in _children(node):
        yield from _reads(child, repeats)


def _selector(node: Any) -> str:
    operators = {"Equal": "=", "NotEqual": "!=", "Re": "=~", "NotRe": "!~"}
    matchers = (
        promql.Matcher(m.name, operators[str(m.op).rpartition(".")[2]], m.value)
        for m in node.matchers.matchers
    )
    return promql.selector(node.name or "", None, *matchers)
