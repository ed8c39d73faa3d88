"""Discovery: from a server, the settings and the budget to a query plan."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from alert_rules.conditions import Condition
from connectors.errors import RejectedError, TooExpensiveError
from connectors.prometheus import OverBudgetError
from connectors.prometheus.ranges import warnings_of
from connectors.rules import Rules
from plugin.catalog import Catalog, load
from plugin.config import Settings
from plugin.signals.exclusions import Exclusions
from plugin.signals.prometheus import core_signals, economy, filling_resources
from plugin.signals.prometheus.cluster_layout import KubernetesCluster, read_cluster, read_hints
from plugin.signals.prometheus.families import MetricFamily
from plugin.signals.prometheus.fetching import Fetcher
from plugin.signals.prometheus.history import History
from plugin.signals.prometheus.inventory import Census, Inventory, replica_labels
from plugin.signals.prometheus.query_plan import (
    DRILL_SHARE,
    LONGEST_CHOSEN_STEP,
    MIN_POINTS,
    MIN_STANDING_POINTS,
    Mode,
    Plan,
    affordable_samples,
    affordable_step,
    dropped_notes,
    united,
    within_budget,
)
from plugin.signals.prometheus.remembered import Remembered
from plugin.signals.prometheus.series_counts import count_series, uncounted, with_vanished
from plugin.signals.prometheus.untyped import counter_types
from plugin.signals.prometheus.user_watches import (
    configured_watches,
    count_added,
    names_in,
    rule_conditions,
    unmatched_notes,
)
from plugin.signals.prometheus.watches import Context, Watch, expression_watches, metric_watches
from plugin.system.components import component_of
from plugin.system.survey import Surveyor

_HUGE = 100_000
_MAX_PROBED = 500_000
_OWN_MARKS = ("foreshock_prometheus_queries_total",)
_SERVER_MARKS = ("prometheus_build_info", "alertmanager_build_info")


def discover(
    census: Census,
    settings: Settings,
    rules: Rules,
    *,
    symptoms: Sequence[Condition] = (),
    previous: Plan | None = None,
    saved: Remembered | None = None,
    held: Collection[str] = (),
    for_screen: bool = False,
) -> Plan:
    """Raises ServerError. `for_screen` leaves a standing set uncut, since a screen will choose from it.

    After a restart there is no `previous` plan, and what was `saved` of the last one stands in for it.
    """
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
    discovered = names if settings.signals.discover else []
    groups, series, complete = count_series(sizing, inventory, cluster, discovered, cap)
    if previous and previous.groups and not groups:
        # Prometheus is back from an outage and has not scraped yet.
        return previous
    remembered = Remembered.of(previous) if previous else _still_listed(saved, census)
    groups = with_vanished(groups, remembered.only_labels(inventory).groups, discovered)
    added = count_added(census, inventory, settings.signals.add)
    counted = [*groups, *(group for _, found in added.values() for group in found)]
    if not census.account.left:
        raise OverBudgetError("The budget of samples is too small even to count this server's series.")
    inventory = census.with_native_histograms(inventory, counted)
    measured = counted or census.groups(inventory, names_in(rules, symptoms, settings, inventory))
    scrapes = census.scrape_intervals(cluster.targets, measured, remembered.scrapes)
    inventory = replace(inventory, scrapes=scrapes)
    earlier_types = dict.fromkeys(remembered.counters, "counter")
    inventory = replace(inventory, types=counter_types(census, inventory, counted, earlier_types))
    own, servers = (_exporting(marks, census, inventory, cluster) for marks in (_OWN_MARKS, _SERVER_MARKS))
    context = Context(inventory, cluster.layout, exclusions, own, servers)

    asked = expression_watches(context, census, symptoms, "symptom") + configured_watches(
        context, census, settings, added
    )
    of_rules = expression_watches(context, census, rule_conditions(context, rules), "rule")
    scrape = _usual_scrape(inventory, cluster)
    slowest = max(scrape, LONGEST_CHOSEN_STEP)
    limit = affordable_samples(settings, slowest, MIN_POINTS)

    mode: Mode = "all"
    metrics = (
        list(metric_watches(context, groups + uncounted(inventory, names, groups, settings)))
        if complete
        else []
    )
    wanted = united(asked, metrics, of_rules)
    watches, listing = within_budget(wanted, limit), History(_MAX_PROBED)
    # Without some slack, a server near the cap would change its mode, and lose its history, again and again.
    room = cap * (0.9 if previous and previous.mode == "standing" else 1.0)
    fits = complete and set(metrics) & set(wanted) <= set(watches)
    if fits and sum(watch.series for watch in watches) > room:
        listing = _listing(census, watches)
        fits = len({signal.id for signal in listing.signals()}) <= room
    if not fits:
        mode, cap = "standing", round(cap * (1 - DRILL_SHARE))
        standing = core_signals.standing_watches(context, sizing, groups)
        standing = economy.economical(context, sizing, standing, groups)
        wanted = united(asked, standing, of_rules)
        watches = within_budget(wanted, affordable_samples(settings, slowest, MIN_STANDING_POINTS))
        listing = History(0) if for_screen else _listing(census, watches)
    hints, notes = read_hints(census, settings.signals)
    plan = Plan(
        mode=mode,
        step=affordable_step(settings, scrape, sum(watch.samples for watch in watches)),
        scrape=scrape,
        watches=watches,
        capacity=cap,
        cut=_without_room(listing, watches, inventory.catalog, cap, held),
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
            *dropped_notes(wanted, watches),
            *unmatched_notes(settings, inventory, added),
        ],
    )
    earlier = {watch.key: watch for watch in previous.watches} if previous else {}
    for watch in watches:
        watch.follow(earlier.get(watch.key))
    # A step that wavers would leave holes in the history.
    return replace(plan, step=previous.step) if previous and _is_close(previous, plan) else plan


def _still_listed(saved: Remembered | None, census: Census) -> Remembered:
    """A job that was retired must not set the windows of rates for ever."""
    if not saved or not saved.groups:
        return Remembered()
    try:
        return saved.only_jobs(census.values("job"))
    except (RejectedError, TooExpensiveError):
        return saved


def _exporting(
    names: Sequence[str], census: Census, inventory: Inventory, cluster: KubernetesCluster
) -> frozenset[str]:
    """The components that have one of these metrics."""
    found = [series for name in names if name in inventory.names for series in census.look(name)]
    return frozenset(component_of("", labels, (), cluster.layout) for labels, _ in found)


def _is_close(previous: Plan, plan: Plan) -> bool:
    return previous.scrape == plan.scrape < plan.step < previous.step <= 2 * plan.step


def _usual_scrape(inventory: Inventory, cluster: KubernetesCluster) -> float:
    """The interval that the fastest quarter of the targets meet."""
    jobs = [target.get("job", "") for target in cluster.targets]
    jobs += inventory.scrapes.keys() - set(jobs)
    intervals = sorted(inventory.scrapes[job] for job in jobs if job in inventory.scrapes)
    return intervals[(len(intervals) - 1) // 4] if intervals else inventory.scrape_range()[0]


def _listing(census: Census, watches: Sequence[Watch]) -> History:
    """Every signal of these watches, with a few points. It corrects each watch's count of series."""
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
    return listing


def _without_room(
    listing: History, watches: Sequence[Watch], catalog: Catalog, room: int, held: Collection[str]
) -> frozenset[str]:
    """The ids of the listed signals that get no long history."""
    found = [(watch, s) for watch in watches for s in sorted(listing.signals(watch.key), key=lambda s: s.id)]
    listed = frozenset(signal.id for _, signal in found)
    if len(listed) <= room:
        return frozenset()
    now = listing.read(listing.times[-1:])
    levels = {
        s.id: v for s, v in zip(now.signals, now.values[:, 0].tolist(), strict=True) if math.isfinite(v)
    }
    roles = [(watch.role, signal) for watch, signal in found]
    reserved = filling_resources.fullest(roles, levels, catalog, int(room * filling_resources.SHARE), held)
    return listed - core_signals.fair_share(found, room, held, reserved)
