"""A family is one query that yields many signals. Each signal also has a query of its own, its id."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from connectors import promql
from connectors.frame import Signal
from connectors.prometheus.ranges import one_series_of
from connectors.promql import Expression, Matcher
from plugin.catalog import metric_types
from plugin.catalog.metric_types import Kind
from plugin.system.components import POD_LABELS, POD_PATTERN, first_of, pod_family, subject_of

PODS = "foreshock_pods"
"""A label that exists only inside our queries: a pod's stem and the dashes after it."""
_REVISION_LABELS = ("pod_template_hash", "controller_revision_hash", "pod_template_generation")
_POD_IDENTITY = ("instance", "node", "uid", "container_id", "image", "image_id", "pod_ip", "host_ip")
_MORE_POD_IDENTITY = ("service.instance.id", "service_instance_id", "k8s_pod_uid", "k8s.pod.uid")


def changing_labels(name: str) -> tuple[str, ...]:
    """The labels of this metric that change when a pod, or its exporter's pod, is replaced."""
    subject = subject_of(name)
    if subject == "node":
        exporter = ("instance",) if name.startswith("kube_") else ()
        return (*POD_LABELS, *_REVISION_LABELS, *exporter)
    if subject == "object":
        return (*POD_LABELS, *_REVISION_LABELS, "instance", "uid")
    cgroup = ("id", "name") if name.startswith("container_") else ()
    return (*POD_LABELS, *_REVISION_LABELS, *_POD_IDENTITY, *_MORE_POD_IDENTITY, *cgroup)


def pods_matcher(label: str, family: str) -> Matcher:
    """Matches the present and future pods of a value of PODS."""
    stem = promql.escape_regex(family.rstrip("-"))
    if family.endswith("--"):
        return Matcher(label, "=~", f"{stem}-[^-]{{6,10}}-[^-]{{5}}")
    return Matcher(label, "=~", f"{stem}-[^-]+") if family.endswith("-") else Matcher(label, "=", family)


def _clause(word: str, labels: Iterable[str]) -> str:
    return f"{word} ({', '.join(map(promql.label_name, dict.fromkeys(labels)))})"


@dataclass(frozen=True)
class MetricFamily:
    """One metric, read by convention."""

    kind: Kind
    name: str
    scrape: float
    matchers: tuple[Matcher, ...] = ()
    """They pick a part of the metric, such as its errors, and show in ids."""
    partition: tuple[Matcher, ...] = ()
    """They only divide the metric's signals among families, and do not show in ids."""
    operator: str = ""
    """The aggregation, `by` or else `without` some labels. Empty for series as they stand."""
    by: tuple[str, ...] = ()
    without: tuple[str, ...] = ()
    pod_label: str = ""
    """When set, pods are folded into their workloads."""
    replicas: tuple[str, ...] = ()
    """The labels of an HA pair's two copies."""
    portable: bool = False

    @property
    def window(self) -> float:
        return 0.0 if self.kind == "gauge" else metric_types.rate_window(self.scrape)

    @property
    def selector(self) -> str:
        return self._select(self.name)

    @property
    def is_plain(self) -> bool:
        """Whether its query is a selector, whose results keep their metric's name."""
        return self.kind == "gauge" and not self.operator and not self.replicas

    @cached_property
    def query(self) -> str:
        return metric_types.expression(
            self.kind, self.name, self._select, self.window, self._combine, portable=self.portable
        )

    def keeps(self, label: str) -> bool:
        return label in self.by if self.by else label not in self.without + self.replicas

    def signal(self, result: Mapping[str, str]) -> Signal:
        labels = {label: value for label, value in result.items() if label not in ("__name__", PODS)}
        matchers = [matcher for matcher in self.matchers if matcher.label not in labels]
        described = {m.label: m.value for m in matchers if m.operator in ("=", "=~") and m.value}
        if pods := result.get(PODS):
            matchers.append(pods_matcher(self.pod_label, pods))
            described["workload"] = pods.rstrip("-")
        if self.without and self.name.startswith("container_") and "container" not in labels:
            # Otherwise a pod's own cgroup would select its containers too.
            matchers.append(Matcher("container", "=", ""))
        query = metric_types.expression(
            self.kind,
            self.name,
            lambda name: promql.selector(name, labels, *matchers),
            self.window,
            self._combine_one,
            portable=self.portable,
        )
        return metric_types.signal_for(self.kind, self.name, {**described, **labels}, self.window, query)

    def _select(self, name: str) -> str:
        return promql.selector(name, None, *self.matchers, *self.partition)

    def _one_copy(self, series: str) -> str:
        if not self.replicas:
            return series
        # `max` ignores native histograms.
        operator = "avg" if self.kind.startswith("native") else "max"
        return f"{operator} {_clause('without', self.replicas)} ({series})"

    def _combine(self, series: str) -> str:
        series = self._one_copy(series)
        if not self.operator:
            return series
        by = (*self.by, "le") if self.kind == "bucket" else self.by
        if self.pod_label:
            if self.by and self.operator != "avg":
                series = f"{self.operator} {_clause('by', (*by, self.pod_label))} ({series})"
            arguments = map(promql.quote, (PODS, "${1}${2}${3}${4}", self.pod_label, POD_PATTERN))
            series, by = f"label_replace({series}, {', '.join(arguments)})", (*by, PODS)
        clause = _clause("by", by) if self.by else _clause("without", self.without)
        return f"{self.operator} {clause} ({series})"

    def _combine_one(self, series: str) -> str:
        if (
            self.replicas
            and not self.operator
            and self.kind in ("gauge", "counter", "sum", "start_time", "uptime")
        ):
            return f"max({series})"
        series = self._one_copy(series)
        if not self.operator:
            return series
        return f"sum by (le) ({series})" if self.kind == "bucket" else f"{self.operator}({series})"


@dataclass(frozen=True)
class ExpressionFamily:
    """A user's PromQL, such as the left side of a rule. It runs as written; results are folded here."""

    query: str
    operator: str = "max"
    """Which of a workload's pods, or of a pair's copies, speaks for it: `min` when low values alert."""
    replicas: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    """Labels that name components, and so are never folded away."""

    @cached_property
    def expression(self) -> Expression:
        return Expression(self.query)

    @property
    def name(self) -> str:
        return self.expression.name

    def signal(self, result: Mapping[str, str]) -> Signal:
        expression = self.expression
        name = result.get("__name__") or self.name
        labels = {label: value for label, value in result.items() if label != "__name__"}
        kept, pods = self._lasting(name, labels)
        if kept != labels and (text := self._narrowed(name, kept, pods)):
            query = f"{self.operator}({text})"
            labels = (
                {"workload": pod_family(first_of(labels, POD_LABELS)).rstrip("-"), **kept} if pods else kept
            )
        else:
            query = self._narrowed(name, labels, ()) or one_series_of(self.query, labels)
        signal = Signal(query, name, {**expression.pinned, **labels}, query, "expression", expression.window)
        return replace(signal, derivation="raw") if expression.is_selector else signal

    def _lasting(self, name: str, labels: Mapping[str, str]) -> tuple[dict[str, str], tuple[Matcher, ...]]:
        """The labels that outlive a pod, and the matcher that stands for the pod."""
        pod_label = next((label for label in POD_LABELS if label in labels), "")
        if not folds_pods(self.keep):
            pod_label = ""
        dropped = {*self.replicas, *(changing_labels(name) if pod_label else ())} - set(self.keep)
        kept = {label: value for label, value in labels.items() if label not in dropped}
        if pod_label and subject_of(name) == "target":
            return kept, (pods_matcher(pod_label, pod_family(labels[pod_label])),)
        return kept, ()

    def _narrowed(self, name: str, labels: Mapping[str, str], pods: Sequence[Matcher]) -> str | None:
        if self.expression.is_selector:
            open_ = [m for m in self.expression.reads[0].matchers if m.label not in (*labels, "__name__")]
            return promql.selector(name, labels, *(m for m in open_ if m.value), *pods)
        return self.expression.narrowed([*(Matcher(k, "=", v) for k, v in sorted(labels.items())), *pods])


Family = MetricFamily | ExpressionFamily


def folds_pods(group_by: Sequence[str]) -> bool:
    """Not when the user asks for each pod or target as a component."""
    return not {*POD_LABELS, "instance"} & set(group_by)
