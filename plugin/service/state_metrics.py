"""Connects the gauges and totals of /metrics to the parts of the service that know their values."""

from connectors.prometheus import Prometheus
from plugin.incidents.repository import IncidentRepository
from plugin.publish.metrics import Metrics
from plugin.service.jobs.learn_graph import Learner
from plugin.service.leadership import InstanceRole


def export_state(
    metrics: Metrics,
    role: InstanceRole,
    incidents: IncidentRepository,
    learner: Learner,
    prometheus: Prometheus,
) -> None:
    """Has each scrape read the role, the open incidents, the graph and the cost to Prometheus."""
    metrics.leader.set_function(role.acts)
    # A standby counts none, so that a sum over the instances is right.
    metrics.open_incidents.set_function(lambda: role.acts() * len(incidents.open()))
    metrics.backlog.set_function(lambda: role.acts() * sum(one.lacks_cause for one in incidents.open()))
    metrics.graph_edges.set_function(lambda: len(learner.graph.edges) if learner.graph else 0)
    metrics.graph_learnt.set_function(lambda: learner.learnt_at)
    metrics.follow_total(
        "foreshock_prometheus_queries", "Requests to Prometheus.", lambda: prometheus.spent.queries
    )
    metrics.follow_total(
        "foreshock_prometheus_samples",
        "Samples that Prometheus read for us.",
        lambda: prometheus.spent.samples,
    )
