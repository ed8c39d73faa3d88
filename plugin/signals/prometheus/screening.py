"""One look at a large server: a few points of every component, and then all points of those that matter."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from connectors.frame import Frame, Signal
from plugin.signals.prometheus import close_read, core_signals, drill_down, grid
from plugin.signals.prometheus.families import MetricFamily
from plugin.signals.prometheus.fetching import Fetcher
from plugin.signals.prometheus.history import History
from plugin.signals.prometheus.query_plan import Plan
from plugin.signals.prometheus.watches import Watch
from plugin.system.model import Edge

POINTS = 24
"""Of the screen. At most a third of them lie in the incident."""
MAX_COMPONENTS = 60
"""Read in full. In a larger outage, those that moved most stand for the rest."""
_MAX_SIGNALS = 200_000
_ASKED_FOR = ("symptom", "configured")


def screened(plan: Plan, fetcher: Fetcher, start: float, end: float) -> tuple[Plan, tuple[Edge, ...]]:
    """The plan for only the components that moved or lie along the alert's calls, and all calls.

    Raises ServerError when nothing could be read.
    """
    wide = [watch for watch in plan.watches if watch.role not in ("rule", "limit", "other")]
    history, times = History(_MAX_SIGNALS), _times(plan.scrape, start, end)
    fetcher.fill(history, wide, times, spare=fetcher.left * plan.drill_share)
    frame = history.read(times)
    if fetcher.error and not frame.signals:
        raise fetcher.error
    calls = plan.surveyor.calls_among(frame.signals)
    moved = drill_down.moved_components(frame, start)
    alerted = _alerted(history.read(times, {w.key for w in wide if w.role == "symptom"}), start)
    nodes = [f"node/{node}" for name in alerted for node in sorted(plan.cluster.nodes_of.get(name, ()))]
    first = [*alerted, *(node for node in nodes if node in moved)]
    chosen = set(close_read.focus(first, moved, calls, MAX_COMPONENTS))
    # A consumer group or a backend has no namespace until a survey merges it with its workload.
    names = {signal.component for signal in frame.signals}
    chosen |= {name for name in names if name.rpartition("/")[2] in chosen}
    chosen |= names & {name.rpartition("/")[2] for name in chosen}
    own = [signal for signal in frame.signals if signal.component in chosen]
    watches = [watch for watch in plan.watches if watch.role in _ASKED_FOR]
    for watch in wide:
        signals = history.signals(watch.key)
        kept = [signal for signal in signals if signal.component in chosen]
        if kept and watch.role not in _ASKED_FOR:
            watches.append(close_read.narrowed(watch, kept, len(signals)))
    everyone = len(names)
    watches += _limits(plan, own, len(chosen) / max(1, everyone))
    rules = [watch for watch in plan.watches if watch.role == "rule"]
    watches += core_signals.affordable(rules, sum(watch.samples for watch in watches) / 2)
    note = (
        f"Prometheus has too many series to read them all ({plan.series:,} or more). Of {everyone:,} "
        f"components, screened in {len(frame.signals):,} signals, the {len(chosen):,} that moved most or are "
        "near the alert were read in full."
    )
    return replace(plan, watches=watches, notes=[note, *plan.notes], screened=True), calls


def _times(scrape: float, start: float, end: float) -> grid.Times:
    step = scrape * max(1, math.ceil((end - start) / scrape / (POINTS // 3)))
    return np.asarray(math.floor(end) - step * np.arange(POINTS)[::-1], dtype=np.float64)


def _alerted(symptoms: Frame, start: float) -> list[str]:
    """The components that the alert is about. Of a rule for a whole cluster, those that moved most."""
    moved = drill_down.moved_components(symptoms, start)
    return moved[: drill_down.FIRST_SUSPECTS] or [signal.component for signal in symptoms.signals[:1]]


def _limits(plan: Plan, signals: Sequence[Signal], share: float) -> list[Watch]:
    """The limits of the chosen pods' resources, and those of everything else where they cost little."""
    in_pods = [signal for signal in signals if "workload" in signal.labels]
    limits = [watch for watch in plan.watches if watch.role == "limit"]
    of_pods = [w for w in limits if isinstance(w.family, MetricFamily) and w.family.pod_label]
    others = core_signals.affordable(
        [w for w in limits if w not in of_pods], plan.samples_per_point * share / 4
    )
    pods = len({signal.component for signal in in_pods})
    narrowed = [close_read.narrowed(watch, in_pods, round(len(in_pods) / share)) for watch in of_pods if pods]
    return [*narrowed, *others]
