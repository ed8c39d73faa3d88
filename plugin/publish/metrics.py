"""Foreshock's own work and cost, for /metrics. Label names are fixed, and a scrape queries nothing."""

from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Info, ProcessCollector
from prometheus_client import disable_created_metrics as _disable_created_metrics
from prometheus_client.core import CounterMetricFamily
from prometheus_client.registry import Collector

from plugin import __version__

_SECONDS = (0.1, 0.25, 0.5, 1, 2, 5, 10, 20, 30, 60, 120)
_ENRICHMENT_OUTCOMES = ("posted", "overwritten", "stale", "flapping", "capped", "restored", "dry_run")


class Metrics:
    def __init__(self) -> None:
        _disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        ProcessCollector(namespace="foreshock", registry=registry)
        Info("foreshock_build", "The running version.", registry=registry).info({"version": __version__})
        self.analyses = Counter(
            "foreshock_analyses", "Analyses, by verdict or `failed`.", ["outcome"], registry=registry
        )
        self.analysis_duration = Histogram(
            "foreshock_analysis_duration_seconds",
            "Fetching and analysing one incident.",
            buckets=_SECONDS,
            registry=registry,
        )
        self.enrichments = Counter(
            "foreshock_enrichments", "Alerts posted again, or left alone.", ["outcome"], registry=registry
        )
        self.enrichment_delay = Histogram(
            "foreshock_enrichment_delay_seconds",
            "From an alert's start until a replica holds its cause.",
            buckets=_SECONDS,
            registry=registry,
        )
        self.task_failures = Counter(
            "foreshock_task_failures", "Failed runs of a background task.", ["task"], registry=registry
        )
        self.task_healthy = Gauge(
            "foreshock_task_healthy",
            "Whether a task's last run succeeded, on every replica.",
            ["task"],
            registry=registry,
        )
        self.replicas = Gauge(
            "foreshock_alertmanager_replicas", "Alertmanager replicas.", ["state"], registry=registry
        )
        self.leader = Gauge("foreshock_leader", "1 on the leader, and 0 on a standby.", registry=registry)
        self.open_incidents = Gauge("foreshock_incidents_open", "Open incidents.", registry=registry)
        self.backlog = Gauge(
            "foreshock_analysis_backlog", "Firing incidents that have no analysis yet.", registry=registry
        )
        self.signals = Gauge("foreshock_signals", "Signals whose history is kept.", registry=registry)
        self.graph_edges = Gauge("foreshock_graph_edges", "Edges of the learnt graph.", registry=registry)
        self.graph_learnt = Gauge(
            "foreshock_graph_learnt_timestamp_seconds", "When this process last learnt it.", registry=registry
        )
        # A series that starts at 1 has no increase, so the first failure would go unseen.
        for outcome in ("clear", "ambiguous", "none", "failed"):
            self.analyses.labels(outcome)
        for outcome in _ENRICHMENT_OUTCOMES:
            self.enrichments.labels(outcome)

    def follow_total(self, name: str, documentation: str, read: Callable[[], float]) -> None:
        """Exports a count that is kept elsewhere."""
        self.registry.register(_Total(name, documentation, read))


class _Total(Collector):
    def __init__(self, name: str, documentation: str, read: Callable[[], float]) -> None:
        self._name, self._documentation, self._read = name, documentation, read

    def collect(self) -> Iterator[CounterMetricFamily]:
        yield CounterMetricFamily(self._name, self._documentation, value=self._read())
