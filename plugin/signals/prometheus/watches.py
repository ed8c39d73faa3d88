"""A watch is a family with what it costs and why it is wanted. This builds them from a census."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from alert_rules.conditions import Condition
from connectors.errors import ServerError
from connectors.frame import Signal
from connectors.promql import Matcher
from plugin.catalog.metric_types import POOL_LABELS, is_runtime, operator_for_pods
from plugin.signals.exclusions import Exclusions
from plugin.signals.observation import Threshold
from plugin.signals.prometheus.families import (
    ExpressionFamily,
    Family,
    MetricFamily,
    changing_labels,
    folds_pods,
)
from plugin.signals.prometheus.inventory import Census, Group, Inventory
from plugin.signals.thresholds import threshold_of, tighter
from plugin.system import components
from plugin.system.attribution import telling_labels
from plugin.system.components import Layout, component_of, subject_of
from plugin.system.views import assigned

_MAX_REMEMBERED = 100_000
_BUCKETS_PER_HISTOGRAM = 4
"""At the least; it turns a count of buckets into a bound on signals."""


@dataclass(frozen=True)
class Context:
    """All that is needed to build watches and to name their signals."""

    inventory: Inventory
    layout: Layout
    exclusions: Exclusions
    own: frozenset[str] = frozenset()
    """Foreshock's own components. Their CPU and memory rise with every incident, and cause none."""
    asked: frozenset[str] = frozenset()
    """Prometheus and Alertmanager. Their runtimes stir whenever we ask them something."""

    def names_as(self, other: "Context") -> bool:
        return (self.layout, self.own, self.asked) == (other.layout, other.own, other.asked)


@dataclass(eq=False)
class Watch:
    family: Family
    context: Context
    role: str
    samples: float
    """An upper bound on what the server reads for one point. It rises when a query proves it too low."""
    series: int
    """An upper bound on what comes back."""
    threshold: Threshold | None = None
    refused: ServerError | None = None
    """Why the server will not evaluate it."""
    shards: tuple[Matcher, ...] = ()
    """Parts in which to ask, once the whole has proved too large."""
    _signals: dict[tuple[tuple[str, str], ...], Signal | None] = field(default_factory=dict)

    @property
    def key(self) -> str:
        return self.family.query

    def follow(self, earlier: "Watch | None") -> None:
        """Takes over what the same query's watch in the last plan has learnt."""
        if earlier and (earlier.family, earlier.role) == (self.family, self.role):
            self.shards = earlier.shards
            if earlier.context.names_as(self.context):
                self._signals = earlier._signals

    def signal(self, result: Mapping[str, str]) -> Signal | None:
        """The signal, with its component, that a result belongs to. None when it is excluded."""
        key = tuple(result.items())
        try:
            return self._signals[key]
        except KeyError:
            if len(self._signals) > _MAX_REMEMBERED:
                self._signals = {}
            self._signals[key] = signal = self._new_signal(result)
            return signal

    def _new_signal(self, result: Mapping[str, str]) -> Signal | None:
        signal, context = self.family.signal(result), self.context
        name = self.family.name or signal.name
        if self.role not in ("symptom", "configured") and self._is_left_out(name, signal.labels):
            return None
        inventory = context.inventory
        placed = assigned(replace(signal, name=name), inventory.group_by, context.layout, inventory.catalog)
        return placed if name == signal.name else replace(placed, name=signal.name)

    def _is_left_out(self, name: str, labels: Mapping[str, str]) -> bool:
        context = self.context
        # A summary's own quantiles, where no metadata gave them away.
        if "quantile" in labels and self.role == "other" and f"{name}_sum" in context.inventory.names:
            return True
        resource = context.own and name.startswith(("process_", "python_", "container_"))
        if resource and component_of(name, labels, (), context.layout) in context.own:
            return True
        runtime = context.asked and self.role != "rule" and is_runtime(name)
        if runtime and component_of(name, labels, (), context.layout) in context.asked:
            return True
        return context.exclusions.covers(name, labels)


def metric_watches(
    context: Context,
    groups: Iterable[Group],
    *,
    per_component: bool = False,
    role: str = "other",
    matchers: tuple[Matcher, ...] = (),
    within: tuple[Matcher, ...] = (),
    operator: str = "",
) -> Iterator[Watch]:
    """Each series as it stands, but for what changes with a pod; or one aggregate for each component.

    `matchers` pick a part of each signal, and `within` picks whole signals.
    """
    inventory = context.inventory
    merged = _merged(groups, per_component)
    shapes = Counter(group.name for group in merged)
    for group in merged:
        kind = inventory.kind(group.name)
        if kind == "left_out" and role != "configured":
            continue
        fastest, slowest = inventory.scrape_range(group.jobs)
        excluded = () if role == "configured" else context.exclusions.on_server(group.name)
        # `pod!=""` makes the server go through every pod in its index, which dwarfs a narrow query's work.
        is_divided = not within or shapes[group.name] > 1
        pod_labels = inventory.present(components.POD_LABELS)
        family = MetricFamily(
            "gauge" if kind == "left_out" else kind,
            group.name,
            slowest,
            (*matchers, *excluded),
            (*within, *(_partition(pod_labels, group.pod_label) if is_divided else ())),
            replicas=inventory.replicas if group.replicated else (),
            portable=inventory.head is None,
        )
        family = _aggregated(
            family, inventory, group, operator or operator_for_pods(family.kind, group.name), per_component
        )
        if family.by and role in ("pool", "limit"):
            # A small pool that leaks would hide behind a large one.
            family = replace(family, by=tuple(dict.fromkeys((*family.by, *inventory.present(POOL_LABELS)))))
        samples = group.series * (family.window / fastest + 1) * (2 if kind == "sum" else 1)
        series = math.ceil(group.series / (_BUCKETS_PER_HISTOGRAM if kind == "bucket" else 1))
        yield Watch(family, context, role, samples, series)
        if kind == "native_histogram":
            counted = replace(family, kind="native_count")
            yield Watch(counted, context, "traffic" if role == "latency" else role, samples, series)


def _merged(groups: Iterable[Group], per_component: bool) -> list[Group]:
    """An owner matters only to an aggregate, and only for a target's series that have no pod."""
    alike = defaultdict(list)
    for group in groups:
        owned = per_component and not group.pod_label and subject_of(group.name) == "target"
        alike[group.name, group.pod_label, group.owner_label if owned else ""].append(group)
    return [
        Group(
            *key,
            sum(g.series for g in found),
            frozenset(job for g in found for job in g.jobs),
            any(g.replicated for g in found),
        )
        for key, found in alike.items()
    ]


def _partition(labels: Sequence[str], first: str) -> tuple[Matcher, ...]:
    """Matches the series in which `first` is the first of `labels` to be set; or, if empty, none is."""
    earlier = labels[: labels.index(first)] if first else labels
    return (*(Matcher(label, "=", "") for label in earlier), *([Matcher(first, "!=", "")] if first else []))


def _aggregated(
    family: MetricFamily, inventory: Inventory, group: Group, operator: str, per_component: bool
) -> MetricFamily:
    subject, folds = subject_of(group.name), bool(group.pod_label) and folds_pods(inventory.group_by)
    pod_label = group.pod_label if folds and subject == "target" else ""
    if not per_component:
        without = tuple(label for label in changing_labels(group.name) if label not in inventory.group_by)
        without = inventory.present(without)
        return replace(family, operator=operator, without=without, pod_label=pod_label) if folds else family
    place = ("cluster", *components.NAMESPACE_LABELS, "k8s.namespace.name")
    by: tuple[str, ...]
    if subject == "node":
        by = ("node",) if group.name.startswith("kube_") else ("node", "job", "instance", *place)
    elif subject == "object":
        by = (*place, *components.OBJECT_LABELS)
    elif group.pod_label:
        in_cluster = inventory.present(components.NAMESPACE_LABELS)
        by = (
            *place,
            *(() if in_cluster else components.SERVICE_LABELS),
            *([] if folds else [group.pod_label]),
        )
    else:
        partition = (*family.partition, *_partition(inventory.owner_labels, group.owner_label))
        family = replace(family, partition=partition)
        by = (*place, "node", "job", group.owner_label or "instance", *components.WORKLOAD_LABELS)
    telling = telling_labels(group.name, inventory.catalog, in_pod=bool(group.pod_label))
    by = inventory.present((*inventory.group_by, *by, *telling)) or ("job",)
    return replace(family, operator=operator, by=by, pod_label=pod_label)


def expression_watches(
    context: Context, census: Census, conditions: Iterable[Condition], role: str
) -> list[Watch]:
    """One watch for each left side, priced by counting its selectors."""
    inventory, watches = context.inventory, dict[str, Watch]()
    for condition in conditions:
        threshold = threshold_of(condition, role == "configured")
        low = threshold is not None and threshold.above is None
        family = ExpressionFamily(
            condition.left, "min" if low else "max", inventory.replicas, inventory.group_by
        )
        watch = watches.setdefault(family.query, Watch(family, context, role, 1.0, 1))
        watch.threshold = tighter(watch.threshold, threshold)
    reads = {key: ExpressionFamily(key).expression.reads for key in watches}
    counts = census.count(read.selector for found in reads.values() for read in found)
    fastest = min(inventory.scrapes.values(), default=inventory.scrape_range()[0])
    for key, watch in watches.items():
        series = [counts.get(read.selector, 1) for read in reads[key]]
        per_series = [(read.window / fastest + 1) * read.repeats for read in reads[key]]
        watch.samples = max(1.0, sum(n * each for n, each in zip(series, per_series, strict=True)))
        watch.series = max([1, *series])
    return list(watches.values())
