"""Counts a server's series by metric, and stops early on a server that is too large to watch whole."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from plugin.config import Settings
from plugin.signals.prometheus import core_signals, economy
from plugin.signals.prometheus.cluster_layout import KubernetesCluster
from plugin.signals.prometheus.inventory import Census, Group, Inventory

COUNTED_SERIES_PER_SIGNAL = 10
"""A server is counted in full only up to this many series for each signal that may be kept."""
_SERIES_PER_TARGET = 10
"""At the least. It bounds the size of a server that has no TSDB status."""


def count_series(
    census: Census, inventory: Inventory, cluster: KubernetesCluster, names: Sequence[str], cap: int
) -> tuple[list[Group], int, bool]:
    """Counts the metrics with a role, then the others until the server proves large.

    Returns the groups worth watching, the series counted, and whether those are all.
    """
    first, passed_over = core_signals.standing_names(inventory, names)
    limit = cap * COUNTED_SERIES_PER_SIGNAL
    targets = len(cluster.targets) + len(cluster.node_of_pod)
    # The head says nothing of the past or of excluded metrics, but a huge one is warning enough.
    least = max(inventory.head.series / 2 if inventory.head else 0, targets * _SERIES_PER_TARGET / 2)
    is_large = bool(names) and least > limit
    groups = census.groups(inventory, economy.without_buckets(first) if is_large else first)
    if is_large:
        if passed_over:
            census.account.note(
                f"{passed_over:,} more metrics of latency, errors or traffic are not watched."
            )
        return groups, sum(group.series for group in groups), False
    rest = sorted(set(names) - set(first), key=lambda name: (name.endswith("_bucket"), name))
    others: list[Group] = []
    size = 10
    while (series := sum(group.series for group in groups + others)) <= limit:
        if not rest:
            return groups + others, series, True
        others += census.groups(inventory, rest[:size])
        rest, size = rest[size:], min(2 * size, 100)
    return groups, series, False


def with_vanished(groups: Sequence[Group], earlier: Sequence[Group], names: Collection[str]) -> list[Group]:
    """A service that has crashed keeps its watches, and so its history, while the index lists its metrics."""
    listed = set(names)
    known = {g.shape: g for g in earlier if g.name in listed}
    for group in groups:
        # The slowest job sets the window, which must not change when that job is down.
        known[group.shape] = replace(group, jobs=group.jobs | known.get(group.shape, group).jobs)
    return [known[shape] for shape in sorted(known)]


def uncounted(
    inventory: Inventory, names: Sequence[str], groups: Sequence[Group], settings: Settings
) -> list[Group]:
    """Metrics that the index lists and the counts missed. That they are gone may be the news."""
    missed = sorted(set(names) - {group.name for group in groups}) if settings.signals.discover else []
    return [
        Group(name, pod_label, replicated=True)
        for name in missed
        for pod_label in ("", *inventory.present(["pod"]))
    ]
