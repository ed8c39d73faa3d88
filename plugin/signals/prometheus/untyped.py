"""Finds counters that a server has no type for, as after remote write, from their recent samples."""

from collections import Counter
from collections.abc import Iterable, Mapping

from connectors import promql
from connectors.errors import RejectedError, TooExpensiveError
from plugin.catalog.metric_types import RISES_OF_A_COUNTER, may_be_a_counter
from plugin.signals.prometheus.inventory import PART, Census, Group, Inventory, joined

MAX_METRICS = 40
MAX_SERIES = 100
"""Of one metric. With the limit on metrics, this bounds what the question costs."""
_SCRAPES = 20
_FEWEST_RISES = 8


def counter_types(
    census: Census, inventory: Inventory, groups: Iterable[Group], earlier: Mapping[str, str]
) -> dict[str, str]:
    """The inventory's types, with untyped metrics that count whole events and never fall taken as counters.

    What `earlier` took for a counter stays one, so that a quiet spell does not cost it its history.
    """
    series: Counter[str] = Counter()
    for group in groups:
        series[group.name] += group.series
    untyped = [
        name
        for name in sorted(series)
        if inventory.types.get(name, "unknown") in ("unknown", "untyped", "")
        and inventory.kind(name) == "gauge"
        and may_be_a_counter(name, inventory.catalog)
    ]
    types = {**inventory.types, **{name: "counter" for name in untyped if earlier.get(name) == "counter"}}
    asked = [name for name in untyped if types.get(name) != "counter" and series[name] <= MAX_SERIES]
    asked = asked[:MAX_METRICS]
    if not asked:
        return types
    span = round(_SCRAPES * max(1.0, inventory.scrape_range()[1]))
    query = joined([_counts_up(promql.selector(name), span) for name in asked])
    try:
        found = census.prometheus.query(query, census.start - census.lead / 5, account=census.account)
    except (RejectedError, TooExpensiveError):
        return types
    return types | {asked[int(sample.labels[PART])]: "counter" for sample in found}


def _counts_up(selector: str, span: int) -> str:
    """PromQL with a result when some series rises in most scrapes, and none falls or has a fraction."""
    recent = f"{selector}[{span}s]"
    rises = max(_FEWEST_RISES, round(RISES_OF_A_COUNTER * _SCRAPES))
    return f"(max(changes({recent})) >= {rises} and max(resets({recent})) == 0 and max({selector} % 1) == 0)"
