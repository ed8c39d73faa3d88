"""Discovery: from a server, the settings and the budget to the watches and their step."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from alert_rules.conditions import Condition
from connectors import promql
from connectors.frame import Signal
from connectors.prometheus import OverBudgetError
from connectors.prometheus.ranges import warnings_of
from connectors.promql import Expression
from connectors.rules import Rules
from plugin.catalog import load
from plugin.catalog.coverage import Coverage, coverage_of
from plugin.catalog.metric_types import is_own
from plugin.config import Settings
from plugin.signals.exclusions import Exclusions
from plugin.signals.prometheus import core_signals, economy, grid
from plugin.signals.prometheus.families import MetricFamily
from plugin.signals.prometheus.fetching import Fetcher
from plugin.signals.prometheus.history import History
from plugin.signals.prometheus.inventory import Census, Group, Inventory, replica_labels
from plugin.signals.prometheus.topology import KubernetesCluster, read_cluster, read_hints
from plugin.signals.prometheus.untyped import counter_types
from plugin.signals.prometheus.watches import Context, Watch, expression_watches, metric_watches
from plugin.signals.thresholds import tighter, watched_conditions
from plugin.system.components import component_of
from plugin.system.survey import Surveyor

Mode = Literal["all", "standing"]

DRILL_SHARE = 0.2
"""Of the signals, and of one analysis's samples."""
MIN_POINTS = 40
"""An analysis must be able to afford this many points of every watch: a short baseline and the incident."""
KEEP_UP_SHARE = 0.5
"""Of the background's samples. The rest goes to older history and to discovery."""
LONGEST_CHOSEN_STEP = 60.0
"""To fit the budget the step grows up to this; then watches are dropped."""
COUNTED_SERIES_PER_SIGNAL = 10
"""A server is counted in full only up to this many series for each signal that may be kept."""
MIN_RULE_SAMPLES = 20_000
_SERIES_PER_TARGET = 10
"""At the least. It bounds the size of a server that has no TSDB status."""
_HUGE = 100_000
_MAX_PROBED = 500_000
_OWN_MARKS = ("foreshock_prometheus_queries_total",)
_SERVER_MARKS = ("prometheus_build_info", "alertmanager_build_info")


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


def discover(
    census: Census,
    settings: Settings,
    rules: Rules,
    *,
    symptoms: Sequence[Condition] = (),
    previous: Plan | None = None,
    held: Collection[str] = (),
    for_screen: bool = False,
) -> Plan:
    """Raises ServerError. `for_screen` leaves a standing set uncut, since a screen will choose from it."""
    exclusions, cap = Exclusions(settings.signals.exclude), settings.budget.signals
    inventory = replace(census.inventory(settings.group_by), catalog=load(settings.signals.catalog))
    names = sorted(n for n in inventory.names if inventory.kind(n) != "left_out" and not exclusions.covers(n))
    cluster = read_cluster(census, inventory)
    inventory = replace(inventory, replicas=replica_labels(inventory, cluster.targets))
    # Among so many series, one moment shows every metric's labels as well as three do.
    is_huge = inventory.head is not None and inventory.head.series > _HUGE
    sizing = Census(census.prometheus, census.account, census.start, census.start)
    if not (is_huge and sizing.count(["up"]).get("up")):
        sizing = census
    groups, series, complete = _count(
        sizing, inventory, cluster, names if settings.signals.discover else [], cap
    )
    if previous and previous.groups and not groups:
        # Prometheus is back from an outage and has not scraped yet.
        return previous
    groups = _with_vanished(groups, previous, names)
    added = _count_added(census, inventory, settings.signals.add)
    counted = [*groups, *(group for _, found in added.values() for group in found)]
    if not census.account.left:
        raise OverBudgetError("The budget of samples is too small even to count this server's series.")
    inventory = census.with_native_histograms(inventory, counted)
    measured = counted or census.groups(inventory, _names_in(rules, symptoms, settings, inventory))
    scrapes = census.scrape_intervals(
        cluster.targets, measured, previous.context.inventory.scrapes if previous else {}
    )
    inventory = replace(inventory, scrapes=scrapes)
    earlier_types = previous.context.inventory.types if previous else {}
    inventory = replace(inventory, types=counter_types(census, inventory, counted, earlier_types))
    own, servers = (_exporting(marks, census, inventory, cluster) for marks in (_OWN_MARKS, _SERVER_MARKS))
    context = Context(inventory, cluster.layout, exclusions, own, servers)

    asked = expression_watches(context, census, symptoms, "symptom") + _configured(
        context, census, settings, added
    )
    of_rules = expression_watches(context, census, _rule_conditions(context, rules), "rule")
    scrape = _usual_scrape(inventory, cluster)
    limit = _samples_per_point(settings, max(scrape, LONGEST_CHOSEN_STEP))

    mode: Mode = "all"
    metrics = (
        list(metric_watches(context, groups + _uncounted(inventory, names, groups, settings)))
        if complete
        else []
    )
    wanted = _united(asked, metrics, of_rules)
    watches, found = _within(wanted, limit), None
    # Without some slack, a server near the cap would change its mode, and lose its history, again and again.
    room = cap * (0.9 if previous and previous.mode == "standing" else 1.0)
    fits = complete and set(metrics) & set(wanted) <= set(watches)
    if fits and sum(watch.series for watch in watches) > room:
        found = _list_signals(census, watches)
        fits = len({signal.id for _, signal in found}) <= room
    if not fits:
        mode, cap = "standing", round(cap * (1 - DRILL_SHARE))
        standing = core_signals.standing_watches(context, sizing, groups)
        standing = economy.economical(context, sizing, standing, groups)
        wanted = _united(asked, standing, of_rules)
        watches = _within(wanted, limit)
        found = None if for_screen else _list_signals(census, watches)
    listed = {signal.id for _, signal in found or ()}
    kept = core_signals.fair_share(found or (), cap, held)
    hints, notes = read_hints(census, settings.signals)
    plan = Plan(
        mode=mode,
        step=_step(settings, scrape, sum(watch.samples for watch in watches)),
        scrape=scrape,
        watches=watches,
        capacity=cap,
        cut=frozenset(listed - kept),
        series=max(inventory.head.series if inventory.head else 0, series),
        context=context,
        cluster=cluster,
        surveyor=Surveyor(cluster.layout, settings.group_by, hints, inventory.catalog),
        rules=rules,
        discovers=settings.signals.discover,
        groups=groups,
        notes=[
            *notes,
            *census.account.notes,
            *warnings_of(census.account),
            *_dropped_notes(wanted, watches),
            *_unmatched_notes(settings, inventory, added),
        ],
    )
    earlier = {watch.key: watch for watch in previous.watches} if previous else {}
    for watch in watches:
        watch.follow(earlier.get(watch.key))
    # A step that wavers would leave holes in the history.
    return replace(plan, step=previous.step) if previous and _is_close(previous, plan) else plan


def _exporting(
    names: Sequence[str], census: Census, inventory: Inventory, cluster: KubernetesCluster
) -> frozenset[str]:
    """The components that have one of these metrics."""
    found = [series for name in names if name in inventory.names for series in census.look(name)]
    return frozenset(component_of("", labels, (), cluster.layout) for labels, _ in found)


def _with_vanished(groups: Sequence[Group], previous: Plan | None, names: Collection[str]) -> list[Group]:
    """A service that has crashed keeps its watches, and so its history, while the index lists its metrics."""
    listed = set(names)
    known = {g.shape: g for g in (previous.groups if previous else ()) if g.name in listed}
    for group in groups:
        # The slowest job sets the window, which must not change when that job is down.
        earlier = known.get(group.shape, group)
        known[group.shape] = replace(group, jobs=group.jobs | earlier.jobs)
    return [known[shape] for shape in sorted(known)]


def _is_close(previous: Plan, plan: Plan) -> bool:
    return previous.scrape == plan.scrape < plan.step < previous.step <= 2 * plan.step


def _count(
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


def _uncounted(
    inventory: Inventory, names: Sequence[str], groups: Sequence[Group], settings: Settings
) -> list[Group]:
    """Metrics that the index lists and the counts missed. That they are gone may be the news."""
    missed = sorted(set(names) - {group.name for group in groups}) if settings.signals.discover else []
    return [
        Group(name, pod_label, replicated=True)
        for name in missed
        for pod_label in ("", *inventory.present(["pod"]))
    ]


def _count_added(
    census: Census, inventory: Inventory, entries: Sequence[str]
) -> dict[str, tuple[tuple[promql.Matcher, ...], list[Group]]]:
    """The entries of `signals.add` that select one metric, with their matchers and their series."""
    reads = {entry: found.reads[0] for entry in entries if (found := Expression(entry)).is_selector}
    return {
        entry: (read.matchers, census.groups(inventory, [read.name], read.matchers))
        for entry, read in reads.items()
        if read.name
    }


def _configured(
    context: Context,
    census: Census,
    settings: Settings,
    added: Mapping[str, tuple[tuple[promql.Matcher, ...], list[Group]]],
) -> list[Watch]:
    conditions = [c for entry in settings.signals.thresholds for c in watched_conditions(entry)]
    conditions += (Condition(entry) for entry in settings.signals.add if entry not in added)
    watches = expression_watches(context, census, conditions, "configured")
    for matchers, groups in added.values():
        watches += metric_watches(context, groups, role="configured", matchers=matchers)
    return watches


def _names_in(
    rules: Rules, symptoms: Sequence[Condition], settings: Settings, inventory: Inventory
) -> list[str]:
    texts = [
        *settings.signals.add,
        *settings.signals.thresholds,
        *(r.expr for r in rules.alerting),
        *(c.left for c in symptoms),
    ]
    return sorted({Expression(text).name for text in texts} & inventory.names)[:10]


def _rule_conditions(context: Context, rules: Rules) -> list[Condition]:
    """Without those that read our own metrics or other alerts, or nothing that this server has."""
    conditions = []
    of_users = (rule for rule in rules.alerting if not rule.is_generated)
    for condition in (condition for rule in of_users for condition in watched_conditions(rule.expr)):
        names = [read.name for read in Expression(condition.left).reads]
        left_out = any(is_own(name) or context.exclusions.covers(name) for name in names if name)
        if not left_out and any(not name or name in context.inventory.names for name in names):
            conditions.append(condition)
    return conditions


def _united(*lists: Sequence[Watch]) -> list[Watch]:
    """One watch for each query: the first, with the tightest threshold."""
    united: dict[str, Watch] = {}
    for watch in (watch for watches in lists for watch in watches):
        first = united.setdefault(watch.key, watch)
        first.threshold = tighter(first.threshold, watch.threshold)
    return list(united.values())


def _within(watches: Sequence[Watch], limit: float) -> list[Watch]:
    """Rules may double the cost and no more: one over thirty days would otherwise take all the history."""
    others = [watch for watch in watches if watch.role != "rule"]
    share = max(MIN_RULE_SAMPLES, sum(watch.samples for watch in others))
    rules = core_signals.affordable(
        [watch for watch in watches if watch.role == "rule"], min(share, limit / 3)
    )
    return core_signals.affordable(others + rules, limit)


def _samples_per_point(settings: Settings, step: float) -> float:
    budget = settings.budget
    return min(
        budget.analysis_samples * (1 - DRILL_SHARE) / MIN_POINTS,
        budget.background_samples * KEEP_UP_SHARE * step / 60,
    )


def _usual_scrape(inventory: Inventory, cluster: KubernetesCluster) -> float:
    """The interval that the fastest quarter of the targets meet."""
    jobs = [target.get("job", "") for target in cluster.targets]
    jobs += inventory.scrapes.keys() - set(jobs)
    intervals = sorted(inventory.scrapes[job] for job in jobs if job in inventory.scrapes)
    return intervals[(len(intervals) - 1) // 4] if intervals else inventory.scrape_range()[0]


def _step(settings: Settings, scrape: float, samples_per_point: float) -> float:
    needed = samples_per_point * 60 / (settings.budget.background_samples * KEEP_UP_SHARE)
    return grid.step_at_least(max(scrape, min(needed, LONGEST_CHOSEN_STEP)))


def _list_signals(census: Census, watches: Sequence[Watch]) -> list[tuple[Watch, Signal]]:
    listing = History(_MAX_PROBED)
    fetcher = Fetcher(census.prometheus, census.account, census.end)
    fetcher.fill(listing, watches, np.unique([census.start - census.lead, census.start, census.end]))
    if fetcher.error:
        raise fetcher.error
    if fetcher.cut_before is not None:
        raise OverBudgetError(
            "The query budget is used up; raise budget.background_samples if this persists."
        )
    for watch in watches:
        if isinstance(watch.family, MetricFamily):
            watch.series = max(1, len(listing.signals(watch.key)))
    return [(watch, s) for watch in watches for s in sorted(listing.signals(watch.key), key=lambda s: s.id)]


def _dropped_notes(wanted: Sequence[Watch], kept: Sequence[Watch]) -> list[str]:
    dropped = sorted(set(wanted) - set(kept), key=lambda watch: (-watch.samples, watch.key))
    names = list(dict.fromkeys(watch.family.name or watch.key for watch in dropped))
    if not names:
        return []
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return [f"Queries on {', '.join(names[:3])}{more} would exceed the budget of samples and were left out."]


def _unmatched_notes(
    settings: Settings, inventory: Inventory, added: Mapping[str, tuple[object, Sequence[Group]]]
) -> list[str]:
    notes = [f"signals.add: {entry} matches no series." for entry, (_, groups) in added.items() if not groups]
    missing = [label for label in settings.group_by if label not in inventory.labels and label != "workload"]
    if missing and inventory.names:
        notes.append(f"No series has the label {missing[0]}, by which components were to be grouped.")
    return notes
