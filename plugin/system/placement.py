"""Which component runs on which node or machine, and mounts which shared volume."""

from collections.abc import Iterator, Sequence

from connectors.frame import Signal
from plugin.system.components import POD_LABELS, Layout, component_of, first_of, namespace_of, subject_of
from plugin.system.directory import Directory
from plugin.system.model import Edge
from plugin.system.views import View


def cluster_edges(layout: Layout, group_by: Sequence[str]) -> set[Edge]:
    """Returns the edges from workloads to their nodes, and to the volumes that several of them mount."""
    edges = {
        Edge(component_of(name, labels, group_by, layout), f"node/{labels['node']}", "runs_on")
        for name, labels in layout.members
        if name == "kube_pod_info" and labels.get("node")
    }
    for (namespace, claim), workloads in layout.claims.items():
        if len(workloads) > 1:
            edges |= {Edge(f"{namespace}/{name}", f"{namespace}/{claim}", "mounts") for name in workloads}
    return edges


def placement_edges(
    signals: Sequence[Signal], views: Sequence[View | None], directory: Directory
) -> Iterator[Edge]:
    """Yields `runs_on` edges, from a pod's `node` label or from sharing a host with a machine's exporter."""
    seen = set()
    for signal, view in zip(signals, views, strict=True):
        labels = signal.labels
        # Only a process's or a container's reporter must run on the machine that they do.
        if signal.meaning.reporter or signal.call or (view and view.type not in ("process", "container")):
            continue
        if (key := (signal.component, labels.get("node"), labels.get("instance"))) in seen:
            continue
        seen.add(key)
        if not namespace_of(labels):
            machine = directory.machine_of(labels)
        else:
            in_pod = first_of(labels, POD_LABELS) and subject_of(signal.name) == "target"
            machine = f"node/{labels['node']}" if in_pod and labels.get("node") else ""
        if machine and signal.component not in directory.machines:
            yield Edge(signal.component, machine, "runs_on")
