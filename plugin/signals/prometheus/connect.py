"""From settings to a Prometheus with its budget."""

from connectors.prometheus import Budget, Prometheus
from plugin.config import Settings


def connect_prometheus(settings: Settings, url: str = "") -> Prometheus:
    """`url` overrides the configured one. Nothing is sent yet. Share the result: it holds the one budget."""
    limits = settings.budget
    budget = Budget(limits.concurrency, limits.analysis_samples, limits.background_samples)
    return Prometheus(settings.prometheus.endpoint(url), budget)
