"""Cheaper ways to see the same on a large server: sums and counts for histograms, and recorded rates."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from connectors import promql
from plugin.signals.prometheus.families import MetricFamily
from plugin.signals.prometheus.inventory import Census, Group
from plugin.signals.prometheus.watches import Context, Watch, metric_watches

_RECORDED_RATE = re.compile(r"[^:]+:([^:]+):(?:sum_)?(?:irate|rate[12]m)(?:_sum)?")
"""level:metric:operations. A rate over five minutes would hide who moved first."""
_COVERED = 0.9
"""Of a metric's pods or jobs: a recording rule that has fewer was written for a part of the cluster."""


def without_buckets(names: Sequence[str]) -> list[str]:
    """The names without the buckets of histograms that have a mean, which costs a sixth of a quantile."""
    listed = set(names)
    return [
        name
        for name in names
        if not (name.endswith("_bucket") and name.removesuffix("_bucket") + "_sum" in listed)
    ]


def economical(
    context: Context, census: Census, watches: Sequence[Watch], groups: Sequence[Group]
) -> list[Watch]:
    """The standing set without buckets or requests that are counted twice, and on recorded rates."""
    jobs: dict[str, set[str]] = {}
    for group in groups:
        jobs.setdefault(group.name, set()).update(group.jobs)
    catalog = context.inventory.catalog
    requests = {
        w.family.name for w in watches if w.role == "traffic" and not w.family.name.endswith("_count")
    }
    meanings = {name: catalog.metric(name, "rate").meaning({}) for name in requests}
    counted = {
        job for name, m in meanings.items() if m.topic == "requests" and not m.outbound for job in jobs[name]
    }

    def is_repeated(watch: Watch) -> bool:
        name = watch.family.name
        if watch.role != "traffic" or not name.endswith("_count"):
            return False
        return jobs[name] <= counted and not catalog.metric(name, "rate").meaning({}).outbound

    cheap = set(without_buckets([watch.family.name for watch in watches]))
    records = _recorded_rates(context.inventory.names)
    return [
        kept
        for watch in watches
        if watch.family.name in cheap and not is_repeated(watch) and watch.family.name not in records.values()
        for kept in _on_record(watch, records.get(watch.family.name.removesuffix("_total"), ""), census)
    ]


def _recorded_rates(names: Collection[str]) -> dict[str, str]:
    found = filter(None, map(_RECORDED_RATE.fullmatch, sorted(names)))
    return {match[1].removesuffix("_total"): match[0] for match in found}


def _on_record(watch: Watch, record: str, census: Census) -> list[Watch]:
    """The same signals from a recording rule, which reads one sample a point where a rate reads five."""
    family, context = watch.family, watch.context
    if (
        not record
        or not isinstance(family, MetricFamily)
        or family.kind != "counter"
        or watch.role == "errors"
    ):
        return [watch]
    owner = ", ".join(map(promql.label_name, (*family.by, *filter(None, [family.pod_label]))))
    raw, recorded = (f"count by ({owner}) ({selector})" for selector in (family.selector, record))
    counts = census.count([raw, f"{recorded} and {raw}"])
    if not counts.get(raw) or counts.get(f"{recorded} and {raw}", 0) < _COVERED * counts[raw]:
        return [watch]
    groups = [g for g in census.groups(context.inventory, [record]) if g.pod_label == family.pod_label]
    found = list(metric_watches(context, groups, per_component=True, role=watch.role, operator="sum"))
    return [replace(one, threshold=watch.threshold) for one in found] or [watch]
