"""What is read only at alert time, with a short baseline, and of which only what moved is kept."""

import threading
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from alert_rules.conditions import Condition
from connectors import promql
from connectors.errors import ServerError
from connectors.frame import Frame, Signal
from connectors.prometheus.ranges import in_parallel
from connectors.promql import Matcher
from detectors.arrays import median
from plugin.signals.prometheus import core_signals
from plugin.signals.prometheus.fetching import Fetcher
from plugin.signals.prometheus.grid import Times
from plugin.signals.prometheus.history import History
from plugin.signals.prometheus.inventory import Census
from plugin.signals.prometheus.query_plan import Plan
from plugin.signals.prometheus.watches import Watch, expression_watches, metric_watches
from plugin.system import components
from plugin.system.model import Edge

Scope = tuple[Matcher, ...]

BASELINE_POINTS = 90
FIRST_POINTS, LAST_POINTS = 180, 30
"""Of a long incident, its beginning and its present."""
MAX_SIGNALS = 50_000
MAX_METRICS_PER_SCOPE = 300
MAX_NODES = 3
MAX_ALERT_SCOPES = 6
FIRST_SUSPECTS = 3
MOVED = 5.0
"""In robust standard deviations. Among tens of thousands of signals, a lower bar would let noise in."""
FORGET_AFTER = 600.0
_LEVEL_FLOOR = 0.01
"""Of a signal's level: the least scale, so that a flat signal's twitch is no move."""
_LARGEST_MOVE = 1e3


def short_times(times: Times, start: float) -> Times:
    first = int(np.searchsorted(times, start))
    return np.union1d(times[max(0, first - BASELINE_POINTS) : first + FIRST_POINTS], times[-LAST_POINTS:])


def movement(frame: Frame, start: float) -> NDArray[np.float64]:
    """How far each signal has moved since `start`: a cheap sieve before the real analysis."""
    first = min(int(np.searchsorted(frame.times, start)), len(frame.times) - 1)
    # Trouble begins before its alert, so the last third of the baseline is not trusted.
    quiet = first * 2 // 3
    if quiet < 1:
        return np.zeros(len(frame.signals))
    before = frame.values[:, :quiet]
    level = median(before)
    scale = 1.4826 * median(np.abs(before - level[:, None])) + _LEVEL_FLOOR * np.abs(level)
    moves = np.zeros(len(level))
    last = len(frame.times)
    for span in (
        slice(first, last),
        slice(max(first, last - 3), last),
        slice(max(quiet, first - 2), first + 3),
    ):
        during = median(frame.values[:, span])
        with np.errstate(all="ignore"):
            moves = np.fmax(moves, np.minimum(np.abs(during - level) / scale, _LARGEST_MOVE))
        seen = ~frame.unknown[:, span].all(axis=1) & ~frame.unknown[:, :quiet].all(axis=1)
        vanished = np.isnan(during) & (np.isnan(before) <= frame.unknown[:, :quiet]).all(axis=1)
        appeared = np.isnan(level) & (np.nan_to_num(during) != 0)
        moves = np.where(seen & (vanished | appeared), np.maximum(moves, MOVED), moves)
    return moves


def movers(frame: Frame, start: float, room: int, skip: Collection[str] = ()) -> list[int]:
    """The rows that moved most, with components taking turns."""
    moves = movement(frame, start)
    turns: Counter[str] = Counter()
    order: list[tuple[int, int, int]] = []
    for row in np.argsort(-moves, kind="stable")[: int((moves >= MOVED).sum())].tolist():
        if (signal := frame.signals[row]).id not in skip:
            turns[signal.component] += 1
            order.append((turns[signal.component], len(order), row))
    return [row for *_, row in sorted(order)[: max(0, room)]]


def moved_components(frame: Frame, start: float) -> list[str]:
    """The components that have a signal that moved, the one that moved most first."""
    moves = movement(frame, start) if frame.signals else np.empty(0)
    rows = np.argsort(-moves, kind="stable")[: int((moves >= MOVED).sum())].tolist()
    return list(dict.fromkeys(frame.signals[row].component for row in rows))


def scopes_of_alert(plan: Plan, labels: Mapping[str, str], component: str) -> list[Scope]:
    """Its namespace, or outside Kubernetes its service or target; and its nodes."""
    nodes = sorted(plan.cluster.nodes(labels, component))[:MAX_NODES]
    scopes = [scope for node in nodes for scope in _node_scopes(plan, node)]
    if component.removeprefix("node/") in nodes:
        return scopes
    names = (*components.NAMESPACE_LABELS, *plan.context.inventory.owner_labels, "instance", "job")
    return [*_first_scope(labels, names), *scopes]


def scopes_of_component(plan: Plan, component: str, signals: Iterable[Signal]) -> list[Scope]:
    own = [signal.labels for signal in signals if signal.component == component]
    if component.startswith("node/") and ":" not in component:
        return _node_scopes(plan, component.removeprefix("node/"))
    inventory = plan.context.inventory
    for labels in own:
        if workload := components.first_of(labels, components.WORKLOAD_LABELS):
            pods = f"{promql.escape_regex(workload)}(-[^-]+){{0,2}}"
            namespace = [m for scope in _first_scope(labels, components.NAMESPACE_LABELS) for m in scope]
            return [
                (*namespace, Matcher(label, "=~", pods)) for label in inventory.present(components.POD_LABELS)
            ]
    return _first_scope(own[0], (*inventory.owner_labels, "instance", "job")) if own else []


def _first_scope(labels: Mapping[str, str], names: Iterable[str]) -> list[Scope]:
    name = next((name for name in names if labels.get(name)), "")
    return [(Matcher(name, "=", labels[name]),)] if name else []


def _node_scopes(plan: Plan, node: str) -> list[Scope]:
    exporters = [instance for instance, name in plan.cluster.layout.nodes.items() if name == node]
    if not exporters:
        return [(Matcher("__name__", "=~", "node_.*"), Matcher("node", "=", node))]
    return [(Matcher("__name__", "=~", "node_.*"), Matcher("instance", "=~", promql.any_of(exporters)))]


class Drill:
    """Remembers its watches and points, so that looking again costs only what is new. Thread-safe."""

    def __init__(self) -> None:
        self.history = History(MAX_SIGNALS)
        self._lock = threading.Lock()
        self._watches: dict[Scope | Condition, list[Watch]] = {}
        self._whole: set[Scope] = set()
        """The scopes of which every metric is read."""
        self._calls: tuple[Plan, tuple[Edge, ...]] | None = None
        self._used: dict[Scope | Condition | str | float, float] = {}

    def calls(self, plan: Plan, signals: Iterable[Signal]) -> tuple[Edge, ...]:
        """The calls on the map, which are read from the signals once for each plan."""
        known = self._calls
        if known is None or known[0] is not plan:
            self._calls = known = plan, plan.surveyor.calls_among(signals)
        return known[1]

    def know_calls(self, plan: Plan, calls: tuple[Edge, ...]) -> None:
        self._calls = plan, calls

    def symptom_watch(self, plan: Plan, census: Census, condition: Condition) -> Watch:
        """Raises ServerError."""
        if not (known := self._watches.get(condition)):
            known = expression_watches(plan.context, census, [condition], "symptom")
        self._remember(condition, known, census.end)
        return known[0]

    def scoped_watches(self, plan: Plan, census: Census, scopes: Sequence[Scope], left: float) -> list[Watch]:
        """The metrics in these scopes that the standing set lacks, up to `left` samples a point."""
        scopes = list(dict.fromkeys(scopes))
        new = [
            scope for scope in scopes if scope not in self._watches and not self._is_covered(scope, scopes)
        ]
        listed = in_parallel(lambda scope: _watches_in(plan, census, scope), new, census.account)
        found_in = dict(zip(new, listed, strict=True))
        watches: list[Watch] = []
        for at, scope in enumerate(scopes):
            if self._is_covered(scope, scopes[:at]):
                continue
            if (known := self._watches.get(scope)) is None:
                if (found := found_in.get(scope)) is None:
                    continue
                known = core_signals.affordable(found, left / (len(scopes) - at))
                known = sorted(known, key=lambda watch: watch.samples)[:MAX_METRICS_PER_SCOPE]
                left -= sum(watch.samples for watch in known)
                if len(known) < len(found):
                    census.account.note(
                        f"Only the smaller metrics of {promql.selector('', None, *scope)} were read."
                    )
                else:
                    self._whole.add(scope)
            self._remember(scope, known, census.end)
            watches += known
        return watches

    def new_watches(self, plan: Plan, census: Census) -> list[Watch]:
        """Metrics born since the plan was made, such as a counter of errors that had never occurred."""
        context = plan.context
        try:
            inventory = context.inventory.knowing(census.values("__name__") if plan.discovers else ())
            new = sorted(inventory.names - context.inventory.names)
            new = [
                name
                for name in new
                if inventory.kind(name) != "left_out" and not context.exclusions.covers(name)
            ]
            groups = census.groups(inventory, new[:MAX_METRICS_PER_SCOPE])
        except ServerError:
            return []
        return list(metric_watches(replace(context, inventory=inventory), groups))

    def holding(self, times: Times, now: float, keys: Iterable[str] = ()) -> History:
        """Its history, ready for these times. What it has of the watches in `keys` is not forgotten yet."""
        with self._lock:
            self._used.update(dict.fromkeys([*times.tolist(), *keys], now))
            self.history.hold(times)
        return self.history

    def fill(self, fetcher: Fetcher, watches: Sequence[Watch], times: Times, spare: float = 0.0) -> None:
        with self._lock:
            self._used.update(
                dict.fromkeys([*times.tolist(), *(watch.key for watch in watches)], fetcher.now)
            )
        fetcher.fill(self.history, list({watch.key: watch for watch in watches}.values()), times, spare=spare)

    def forget(self, now: float) -> None:
        with self._lock:
            stale = [key for key, used in self._used.items() if used < now - FORGET_AFTER]
            if not stale:
                return
            for key in stale:
                del self._used[key]
            self._watches = {key: watches for key, watches in self._watches.items() if key in self._used}
            self._whole = {scope for scope in self._whole.copy() if scope in self._watches}
            self.history.release(np.array([key for key in stale if isinstance(key, float)]))
            self.history.restrict({key for key in self._used if isinstance(key, str)}, MAX_SIGNALS)

    def _is_covered(self, scope: Scope, others: Iterable[Scope]) -> bool:
        """Whether one of the others is read whole and contains it, as a namespace does a workload."""
        return any(other in self._whole and set(other) < set(scope) for other in others)

    def _remember(self, key: Scope | Condition, watches: list[Watch], now: float) -> None:
        with self._lock:
            self._watches[key], self._used[key] = watches, now


def _watches_in(plan: Plan, census: Census, scope: Scope) -> list[Watch] | None:
    """The watches for the scope's metrics that the plan lacks; None, with a note, if the server fails."""
    context = plan.context
    watched = {watch.family.name for watch in plan.watches if watch.role not in ("rule", "symptom", "other")}
    matchers = tuple(matcher for matcher in scope if matcher.label != "__name__")
    try:
        listed = census.values("__name__", promql.selector("", None, *scope))
        names = [name for name in listed if name not in watched and not context.exclusions.covers(name)]
        inventory = context.inventory.knowing(names)
        groups = census.groups(inventory, [n for n in names if inventory.kind(n) != "left_out"], matchers)
    except ServerError as error:
        census.account.note(f"The drill-down into {promql.selector('', None, *scope)} failed: {error}")
        return None
    return list(metric_watches(replace(context, inventory=inventory), groups, within=matchers))
