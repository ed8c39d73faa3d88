"""The query plan: which watches are read at which step, and how they are fitted to the budget."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from connectors.rules import Rules
from plugin.catalog.coverage import Coverage, coverage_of
from plugin.config import Settings
from plugin.signals.prometheus import core_signals, grid
from plugin.signals.prometheus.cluster_layout import KubernetesCluster
from plugin.signals.prometheus.families import MetricFamily
from plugin.signals.prometheus.inventory import Group
from plugin.signals.prometheus.watches import Context, Watch
from plugin.signals.thresholds import tighter
from plugin.system.survey import Surveyor

Mode = Literal["all", "standing"]

DRILL_SHARE = 0.2
"""Of the signals, and of one analysis's samples."""
MIN_POINTS = 40
"""An analysis must be able to afford this many points of every watch: a short baseline and the incident."""
MIN_STANDING_POINTS = 30
"""The same for a standing set, whose history is at hand or is screened in fewer points than this."""
KEEP_UP_SHARE = 0.5
"""Of the background's samples. The rest goes to older history and to discovery."""
LONGEST_CHOSEN_STEP = 60.0
"""To fit the budget the step grows up to this; then watches are dropped."""
MIN_RULE_SAMPLES = 20_000
COSTLY_POINT = 100_000
"""Samples. Such a point takes a server about a second, so it is read once a step, even in an outage."""


@dataclass(frozen=True, eq=False)
class Plan:
    mode: Mode
    step: float
    scrape: float
    watches: Sequence[Watch]
    capacity: int
    cut: frozenset[str]
    """The ids of signals that lost their turn."""
    series: int
    """On the server; a lower bound where it has no TSDB status and is too large to count."""
    context: Context
    cluster: KubernetesCluster
    surveyor: Surveyor
    rules: Rules
    notes: Sequence[str]
    discovers: bool
    groups: Sequence[Group]
    screened: bool = False
    """Whether the watches are for only the components that a screen chose."""

    @property
    def samples_per_point(self) -> float:
        return sum(watch.samples for watch in self.watches)

    @property
    def samples_per_minute(self) -> float:
        """What keeping history up costs."""
        return self.samples_per_point * 60 / self.step

    @cached_property
    def coverage(self) -> Coverage:
        inventory = self.context.inventory
        series: Counter[str] = Counter(dict.fromkeys(inventory.names, 0))
        for group in self.groups:
            series[group.name] += group.series
        largest = inventory.head.largest if inventory.head else {}
        counts = {name: count or largest.get(name, 0) for name, count in series.items()}
        return coverage_of(counts, inventory.types, inventory.catalog)

    @property
    def folds_pods(self) -> bool:
        return any(
            isinstance(watch.family, MetricFamily) and watch.family.pod_label for watch in self.watches
        )

    @property
    def drill_share(self) -> float:
        return DRILL_SHARE if self.mode == "standing" else 0.0

    @property
    def settle(self) -> float:
        """How long after its time a point may still change."""
        # Prometheus stores a scrape once it has ended; behind remote write, samples come later still.
        return min(self.scrape, 10.0) + 1 if self.context.inventory.head else 60.0


def united(*lists: Sequence[Watch]) -> list[Watch]:
    """One watch for each query: the first, with the tightest threshold."""
    united: dict[str, Watch] = {}
    for watch in (watch for watches in lists for watch in watches):
        first = united.setdefault(watch.key, watch)
        first.threshold = tighter(first.threshold, watch.threshold)
    return list(united.values())


def within_budget(watches: Sequence[Watch], limit: float) -> list[Watch]:
    """The watches that fit into `limit` samples a point.

    Rules get at most as much as all other watches: one over thirty days would otherwise take everything.
    """
    others = [watch for watch in watches if watch.role != "rule"]
    share = max(MIN_RULE_SAMPLES, sum(watch.samples for watch in others))
    rules = core_signals.affordable(
        [watch for watch in watches if watch.role == "rule"], min(share, limit / 3)
    )
    return core_signals.affordable(others + rules, limit)


def affordable_samples(settings: Settings, step: float, points: int) -> float:
    """What one point may read, if an analysis reads so many `points` and history one each `step`."""
    budget = settings.budget
    return min(
        budget.analysis_samples * (1 - DRILL_SHARE) / points,
        budget.background_samples * KEEP_UP_SHARE * step / 60,
    )


def affordable_step(settings: Settings, scrape: float, samples_per_point: float) -> float:
    """The scrape interval, or a longer step if the background's budget cannot keep up with that."""
    needed = samples_per_point * 60 / (settings.budget.background_samples * KEEP_UP_SHARE)
    return grid.step_at_least(max(scrape, min(needed, LONGEST_CHOSEN_STEP)))


def dropped_notes(wanted: Sequence[Watch], kept: Sequence[Watch]) -> list[str]:
    dropped = sorted(set(wanted) - set(kept), key=lambda watch: (-watch.samples, watch.key))
    names = list(dict.fromkeys(watch.family.name or watch.key for watch in dropped))
    if not names:
        return []
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return [f"Queries on {', '.join(names[:3])}{more} would exceed the budget of samples and were left out."]
