"""Features and conjunctive normal forms as PromQL."""

from collections.abc import Mapping, Sequence

from connectors.promql import Expression, number, tree
from connectors.times import format_duration
from detectors.exstream.cnf import Clause, FeaturePredicate
from detectors.exstream.features import AGGREGATES, Feature

PRESENCE = Feature("count", 1)
"""1 while a series is there, else 0. Its twin is the series itself, and its predicate is `absent`."""
_SELF_CONTAINED = (tree.Selector, tree.FunctionCall, tree.Aggregation)


def feature_promql(query: str, feature: Feature, step: float, *, may_be_nan: bool = False) -> str:
    """The feature's twin. Windows are subqueries at the step, so they see the points that we saw, however
    often the series is scraped. `may_be_nan` keeps the NaN of an idle ratio out of a window.
    """
    node = Expression(query).tree
    operand = query if isinstance(node, _SELF_CONTAINED) else f"({query})"
    window, resolution = format_duration(feature.size * step), format_duration(step)
    if feature == PRESENCE:
        return query
    if feature.aggregate == "value":
        # Arithmetic binds more tightly than the comparison that follows.
        return query if isinstance(node, tree.Binary) and node.operator in "*/+-" else operand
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


def cnf_promql(clauses: Sequence[Clause], twins: Mapping[tuple[int, Feature], str]) -> str:
    """The clauses as one expression. `twins` holds the PromQL of each (row, feature).

    The first row's series keep their labels, and each gives an alert of its own. Clauses on other rows are
    joined without labels, since their series have different ones.
    """

    def compared(predicate: FeaturePredicate) -> str:
        twin = twins[predicate.row, predicate.feature]
        if predicate.feature == PRESENCE:
            return f"absent({twin})"
        return f"{twin} {predicate.op} {number(predicate.value)}"

    def any_of(clause: Clause) -> str:
        either = " or ".join(map(compared, clause))
        return f"({either})" if len(clause) > 1 and len(clauses) > 1 else either

    text = any_of(clauses[0])
    for clause in clauses[1:]:
        joint = "and" if clause[0].row == clauses[0][0].row else "and on ()"
        text += f"\n{joint} {any_of(clause)}"
    return text
