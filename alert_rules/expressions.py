"""Features and conjunctive normal forms as PromQL."""

from collections.abc import Mapping, Sequence

from connectors.promql import Expression, number, tree
from connectors.times import format_duration
from detectors.exstream.cnf import Clause, Predicate
from detectors.exstream.features import AGGREGATES, Feature

_SELF_CONTAINED = (tree.Selector, tree.Call, tree.Aggregation)


def feature_promql(query: str, feature: Feature, step: float, *, may_be_nan: bool = False) -> str:
    """The feature's twin. Windows are subqueries at the step, so they see the points that we saw, however
    often the series is scraped. `may_be_nan` keeps the NaN of an idle ratio out of a window.
    """
    node = Expression(query).tree
    operand = query if isinstance(node, _SELF_CONTAINED) else f"({query})"
    window, resolution = format_duration(feature.size * step), format_duration(step)
    if feature.aggregate == "value":
        return operand
    if feature.aggregate == "change":
        # delta() would extrapolate, by an amount that depends on when it is evaluated.
        if isinstance(node, tree.Selector) and not node.offset:
            return f"({operand} - {operand} offset {window})"
        return f"({operand} - last_over_time({operand}[{resolution}:{resolution}] offset {window}))"
    if may_be_nan:
        operand = f"({operand} > -Inf)"
    aggregated = f"{AGGREGATES[feature.aggregate].promql}({operand}[{window}:{resolution}])"
    # An empty window has no count at all in PromQL, and a series that vanished is what this one is for.
    return f"(max({aggregated}) or vector(0))" if feature.aggregate == "count" else aggregated


def cnf_promql(clauses: Sequence[Clause], features: Mapping[tuple[int, Feature], str]) -> str:
    """`features` holds the twin of each (row, feature).

    `count` strips the labels: clauses about different series can then be joined, and `for` keeps running
    when another predicate of a clause takes over.
    """

    def compared(predicate: Predicate) -> str:
        return f"{features[predicate.row, predicate.feature]} {predicate.op} {number(predicate.value)}"

    def any_of(clause: Clause) -> str:
        return compared(clause[0]) if len(clause) == 1 else " or ".join(f"({compared(p)})" for p in clause)

    return "\nand on()\n".join(f"count({any_of(clause)})" for clause in clauses)
