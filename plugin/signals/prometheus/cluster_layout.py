"""Where things run and what they depend on: from the cluster's own metrics, and from the user's hints."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from connectors import promql
from connectors.errors import RejectedError, TooExpensiveError
from plugin.config.signals import SignalSettings
from plugin.signals.prometheus.inventory import Census, Inventory
from plugin.system import components
from plugin.system.components import Labels, Layout, component_of, first_of, namespace_of
from plugin.system.hints import Hint, configured_hints

_POD = ("cluster", *components.NAMESPACE_LABELS, *components.POD_LABELS)
_TARGET = ("job", "instance", "exported_job", "exported_instance")
_LAYOUT_LABELS = {
    components.OWNER_RECORD: (*_POD, "workload", "workload_type"),
    "kube_pod_owner": (*_POD, "owner_kind", "owner_name"),
    "kube_pod_info": (*_POD, "node"),
    "node_uname_info": (*_POD, "instance", "node", "nodename"),
    components.CLAIM_INFO: (*_POD, "persistentvolumeclaim"),
    "target_info": (*_POD, *_TARGET, *components.SERVICE_LABELS, *components.WORKLOAD_LABELS),
}
# Ours, then Istio's, then those of the service graphs that are made from traces.
_EDGE_LABELS = (("source", "target"), ("source_workload", "destination_workload"), ("client", "server"))


@dataclass(frozen=True)
class KubernetesCluster:
    layout: Layout = components.NO_LAYOUT
    targets: Sequence[Labels] = ()
    """The labels of `up`."""
    node_of_pod: Mapping[tuple[str, str], str] = field(default_factory=dict)
    nodes_of: Mapping[str, frozenset[str]] = field(default_factory=dict)
    """By component."""

    def nodes(self, labels: Labels, component: str) -> frozenset[str]:
        """The node that these labels name, or that runs their pod; else all nodes of the component."""
        if component.startswith("node/") and ":" not in component:
            return frozenset({component.removeprefix("node/")})
        pod = first_of(labels, components.POD_LABELS)
        # An alert on a Deployment carries the pod of kube-state-metrics.
        own_pod = pod and not first_of(labels, components.OBJECT_LABELS)
        node = own_pod and (self.node_of_pod.get((namespace_of(labels), pod)) or labels.get("node"))
        return frozenset({node}) if node else self.nodes_of.get(component, frozenset())


def read_cluster(census: Census, inventory: Inventory) -> KubernetesCluster:
    queries = {"up": "up"} | {
        name: f"count by ({', '.join(map(promql.label_name, inventory.present(labels)))}) ({name})"
        for name, labels in _LAYOUT_LABELS.items()
    }
    series: list[tuple[str, Labels]] = []
    for name in queries.keys() & inventory.names:
        try:
            series += ((name, labels) for labels, _ in census.look(queries[name]))
        except (RejectedError, TooExpensiveError):
            census.account.note(f"{name} could not be read, so components come from names alone.")
    series.sort(key=lambda entry: (entry[0], sorted(entry[1].items())))
    layout = components.layout_of(series)
    node_of_pod, nodes_of = {}, defaultdict(set)
    for name, labels in series:
        if name == "kube_pod_info" and (node := labels.get("node")):
            node_of_pod[namespace_of(labels), first_of(labels, components.POD_LABELS)] = node
            nodes_of[component_of(name, labels, inventory.group_by, layout)].add(node)
    targets = [labels for name, labels in series if name == "up"]
    return KubernetesCluster(
        layout, targets, node_of_pod, {name: frozenset(nodes) for name, nodes in nodes_of.items()}
    )


def read_hints(census: Census, settings: SignalSettings) -> tuple[list[Hint], list[str]]:
    """The configured and the queried edges, as the user names them, and notes."""
    edges = configured_hints(settings)
    if not settings.topology_query:
        return edges, []
    try:
        queried = [edge for labels, _ in census.look(settings.topology_query) if (edge := _edge(labels))]
    except (RejectedError, TooExpensiveError) as error:
        return edges, [f"signals.topology_query failed: {error}"]
    empty = "signals.topology_query returned no series with the labels `source` and `target`."
    return edges + queried, [] if queried else [empty]


def _edge(labels: Labels) -> Hint | None:
    for pair in _EDGE_LABELS:
        if all(label in labels for label in pair):
            caller, callee = ("/".join(filter(None, (labels.get(f"{x}_namespace"), labels[x]))) for x in pair)
            return caller, callee
    return None
