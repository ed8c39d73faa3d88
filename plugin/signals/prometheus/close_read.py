"""What is read at alert time for a few components only: their pods one by one, and their changes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from connectors import promql
from connectors.frame import Frame, Signal
from connectors.promql import Matcher
from plugin.signals.prometheus.drill_down import MOVED, movement
from plugin.signals.prometheus.families import MetricFamily
from plugin.signals.prometheus.query_plan import Plan
from plugin.signals.prometheus.watches import Watch
from plugin.system import planned_ends
from plugin.system.blind_spots import SCRAPE_DURATION
from plugin.system.components import NAMESPACE_LABELS, POD_LABELS
from plugin.system.model import Edge

MAX_HOPS = 3
"""Along the calls from the alert."""
MAX_PODS = 8
"""Of one workload and metric: the pod that differs, and peers to compare it with."""
DIFFERS = 2.0
"""A pod differs when its level is this many times that of the others, or the other way round."""
_SHOWS_IN_A_POD = frozenset({"latency", "errors", "outage", "cpu", "memory", "throttling", "gc", "requests"})
_PODS_GUESSED = 5
"""For each workload, to price a query before its first answer."""
_LARGER_THAN_USUAL = 2.0
"""Busy workloads have more series than the average one."""


def focus(first: Iterable[str], moved: Sequence[str], calls: Iterable[Edge], room: int) -> list[str]:
    """The components to read closely: `first`, those that moved along their calls, then the rest in turns."""
    callees = defaultdict(list)
    for edge in calls:
        callees[edge.source].append(edge.target)
    reached = dict.fromkeys(first)
    chosen, hop = list(reached), list(reached)
    for _ in range(MAX_HOPS):
        hop = [callee for name in hop for callee in callees[name] if callee not in reached]
        reached |= dict.fromkeys(hop)
    chosen += [name for name in moved if name in reached][: room // 2]
    # One bad pod among many may not move its workload's signals, so quiet callees get a share.
    chosen += [*moved[: room // 2], *list(reached)[: room // 2], *moved]
    return list(dict.fromkeys(chosen))[:room]


def narrowed(watch: Watch, signals: Sequence[Signal], of: int) -> Watch:
    """The watch for only these of its `of` signals, and for any others that mix their labels' values."""
    family = watch.family
    assert isinstance(family, MetricFamily)
    matchers = list(_pods(family.pod_label, signals)) if family.pod_label else []
    for label in family.by if not family.pod_label else ():
        if all(label in signal.labels for signal in signals):
            matchers.append(_any_of(label, (signal.labels[label] for signal in signals)))
    share = min(1.0, _LARGER_THAN_USUAL * len(signals) / max(1, of))
    # The pods' pattern implies this matcher, which is costly on a large server.
    partition = (matcher for matcher in family.partition if matcher != Matcher(family.pod_label, "!=", ""))
    return Watch(
        replace(family, partition=tuple(dict.fromkeys((*partition, *matchers)))),
        watch.context,
        watch.role,
        watch.samples * share,
        max(len(signals), round(min(watch.series, of) * share)),
        watch.threshold,
    )


def pod_watches(plan: Plan, signals: Mapping[str, Sequence[Signal]], chosen: Sequence[str]) -> list[Watch]:
    """For the chosen workloads, the core signals of each pod. `signals` are the folded ones, by watch."""
    folding = [w for w in plan.watches if isinstance(w.family, MetricFamily) and w.family.pod_label]
    means = {w.family.name.removesuffix("_sum") for w in folding if w.family.name.endswith("_sum")}
    meaning_of, wanted, watches = plan.context.inventory.catalog.meaning, set(chosen), []
    for watch in folding:
        family, folded = watch.family, signals.get(watch.key, ())
        assert isinstance(family, MetricFamily)
        own = [signal for signal in folded if signal.component in wanted and "workload" in signal.labels]
        # A mean costs a sixth of a quantile.
        if family.kind == "bucket" and family.name.removesuffix("_bucket") in means:
            continue
        if any({meaning.kind, meaning.topic} & _SHOWS_IN_A_POD for meaning in map(meaning_of, own)):
            watch = narrowed(watch, own, len(folded))
            assert isinstance(watch.family, MetricFamily)
            unfolded = replace(
                watch.family,
                pod_label="",
                by=(*family.by, family.pod_label) if family.by else (),
                without=tuple(label for label in family.without if label != family.pod_label),
            )
            watches.append(replace(watch, family=unfolded, series=watch.series * _PODS_GUESSED))
    return watches


def differing_pods(frame: Frame, start: float) -> list[int]:
    """The rows of the pods that moved away from their peers, each with some of those peers."""
    during = frame.values[:, min(int(np.searchsorted(frame.times, start)), len(frame.times) - 1) :]
    during = during[:, during.shape[1] // 2 :]
    seen = (~np.isnan(during)).sum(axis=1)
    levels, moves = np.nansum(np.abs(during), axis=1) / np.maximum(seen, 1), movement(frame, start)
    groups = defaultdict(list)
    for row in np.flatnonzero(seen).tolist():
        signal = frame.signals[row]
        others = frozenset(pair for pair in signal.labels.items() if pair[0] not in POD_LABELS)
        groups[signal.component, signal.name, signal.derivation, others].append(row)
    kept: list[int] = []
    for rows in (rows for rows in groups.values() if len(rows) > 1):
        rows.sort(key=lambda row: (levels[row], row))
        odd = [
            row
            for row, rest in ((rows[-1], rows[:-1]), (rows[0], rows[1:]))
            if moves[row] >= MOVED and _is_apart(levels[row], float(np.median(levels[rest])))
        ]
        if odd:
            spread = np.linspace(0, len(rows) - 1, min(len(rows), MAX_PODS)).round().astype(np.intp)
            kept += (rows[at] for at in spread)
    return kept


def fact_watches(plan: Plan, seen: Frame, chosen: Sequence[str]) -> list[Watch]:
    """The info metrics and states that tell of deploys, planned ends and scrapes that timed out."""
    context, inventory = plan.context, plan.context.inventory
    wanted = set(chosen)
    signals = [signal for signal in seen.signals if signal.component in wanted]
    pod_labels = inventory.present(POD_LABELS)
    in_pods = [signal for signal in signals if "workload" in signal.labels]
    scopes = [(_pods(label, in_pods), _PODS_GUESSED * len(wanted)) for label in pod_labels if in_pods]
    no_pod = tuple(Matcher(label, "=", "") for label in pod_labels)
    if plan.mode == "all":
        scopes.append((no_pod, 1))
    elif jobs := [s.labels["job"] for s in signals if "job" in s.labels and "workload" not in s.labels]:
        scopes.append(((*no_pod, _any_of("job", jobs)), len(wanted)))
    wishes = [(name, (*scope, *more), size) for name, more in _fact_names(plan) for scope, size in scopes]
    wishes.append((planned_ends.CORDON, (), len(context.layout.nodes)))
    down = [
        s
        for s, values in zip(seen.signals, seen.values, strict=True)
        if s.name == "up" and (values == 0).any()
    ]
    if jobs := [signal.labels["job"] for signal in down if "job" in signal.labels]:
        wishes.append((SCRAPE_DURATION, (_any_of("job", jobs),), len(down)))
    return [
        Watch(
            MetricFamily("gauge", name, plan.scrape, partition=scope),
            context,
            "fact",
            max(1, size),
            max(1, size),
        )
        for name, scope, size in wishes
        if name in inventory.names
    ]


def _fact_names(plan: Plan) -> Iterator[tuple[str, tuple[Matcher, ...]]]:
    inventory = plan.context.inventory
    yield from ((name, ()) for name in ("kube_pod_owner", planned_ends.PHASE))
    for name in sorted(inventory.names):
        if not name.endswith(("info", "version", "static")) or "exporter" in name:
            continue
        known = inventory.catalog.known(name)
        if known and known.listed:
            if known.entry.version and not known.entry.reporter:
                yield name, ()
        elif name.endswith("info"):
            yield name, (Matcher("version", "!=", ""),)


def _pods(label: str, signals: Sequence[Signal]) -> tuple[Matcher, ...]:
    """Matches the pods of the workloads that these folded signals stand for."""
    stems = promql.any_of(sorted({signal.labels.get("workload", "") for signal in signals}))
    namespace = next((x for x in NAMESPACE_LABELS if all(x in signal.labels for signal in signals)), "")
    spaces = [_any_of(namespace, (signal.labels[namespace] for signal in signals))] if namespace else []
    return (*spaces, Matcher(label, "=~", f"({stems})(-[^-]+){{0,2}}"))


def _any_of(label: str, values: Iterable[str]) -> Matcher:
    return Matcher(label, "=~", promql.any_of(sorted(set(values))))


def _is_apart(one: float, other: float) -> bool:
    return max(one, other) > DIFFERS * min(one, other)
