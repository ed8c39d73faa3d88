"""Queries over several metrics, for servers that match a metric's name only exactly: Google's and Azure's."""

import re

from connectors import promql
from connectors.promql import Expression, Matcher, tree

_NAME_LABEL = "foreshock_name"
_NAMES_PER_REQUEST = 20


def name_by_name(query: str) -> list[str]:
    """Queries that together yield the series of `query`, and each name their metrics exactly.

    Empty unless `query` has one selector, which lists metrics, and keeps their series apart by name.
    Pass the results' labels through `restore_name`.
    """
    root = Expression(query).tree
    apart = all(
        node.grouping.listed and node.grouping.keeps("__name__")
        for node in root.walk()
        if isinstance(node, tree.Aggregation)
    )
    if not apart or len(root.selectors) != 1:
        return []
    (selector,) = root.selectors
    by_name = [matcher for matcher in selector.matchers if matcher.label == "__name__"]
    others = [matcher for matcher in selector.matchers if matcher.label != "__name__"]
    before, after = query[: selector.span[0]], query[selector.head_end :]
    # `or` ignores names, and would keep only one of two metrics with the same labels.
    parts = [
        f'label_replace({before}{promql.selector(name, None, *others)}{after}\n, "{_NAME_LABEL}", '
        f'{promql.quote(name.replace("$", "$$"))}, "", "")'
        for name in (_listed(by_name[0]) if len(by_name) == 1 else ())
    ]
    starts = range(0, len(parts), _NAMES_PER_REQUEST)
    return [" or ".join(parts[at : at + _NAMES_PER_REQUEST]) for at in starts]


def restore_name(labels: dict[str, str]) -> dict[str, str]:
    if name := labels.pop(_NAME_LABEL, ""):
        labels["__name__"] = name
    return labels


def _listed(matcher: Matcher) -> list[str]:
    """The values of a pattern that `promql.any_of` has written; none for any other."""
    values = [re.sub(r"\\(.)", r"\1", value) for value in matcher.value.split("|")]
    return values if matcher.operator == "=~" and promql.any_of(values) == matcher.value else []
