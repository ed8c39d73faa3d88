"""What a query's form says about its cost and its result, where the server does not say."""

from collections import defaultdict

from connectors.promql import Expression, tree

_COMBINING = ("absent", "histogram_quantile", "histogram_fraction", "scalar")


def combines_series(query: str) -> bool:
    """Whether a series that is missing from the input can change the value of another in the result."""
    return any(
        isinstance(node, tree.Aggregation | tree.Foreign)
        or (isinstance(node, tree.Binary) and node.operator in ("or", "unless"))
        or (isinstance(node, tree.FunctionCall) and node.function.startswith(_COMBINING))
        for node in Expression(query).tree.walk()
    )


def filters_series(query: str) -> bool:
    """Whether the result can be empty although samples were read."""
    return any(
        isinstance(node, tree.Foreign)
        or (isinstance(node, tree.Binary) and node.operator in (*tree.COMPARISONS, "and", "unless"))
        or (isinstance(node, tree.FunctionCall) and node.function.startswith("absent"))
        for node in Expression(query).tree.walk()
    )


def counts_its_samples(node: tree.Node) -> bool:
    """Whether the values of the result add up to the samples that were read."""
    match node:
        case tree.Aggregation("count", tree.Selector()) | tree.FunctionCall(
            "count_over_time", (tree.Selector(),)
        ):
            return True
        case tree.Aggregation("sum", inner) | tree.FunctionCall("label_replace", (inner, *_)):
            return counts_its_samples(inner)
        case tree.Binary("or", left, right):
            return counts_its_samples(left) and counts_its_samples(right)
    return False


def sample_counts(expression: Expression) -> dict[str, float]:
    """For each selector, a query that counts the samples it reads, and how often it is evaluated."""
    found: dict[str, float] = defaultdict(float)
    for read in expression.reads:
        if read.window:
            found[f"sum(count_over_time({read.selector}[{max(1, round(read.window))}s]))"] += read.repeats
        else:
            found[f"count by (__name__) ({read.selector})"] += read.repeats
    return found
