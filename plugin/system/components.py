"""What a signal belongs to: a Kubernetes workload or node, else a service, an app or a target."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from connectors.frame import Signal

Labels = Mapping[str, str]
Subject = Literal["node", "object", "target"]

OWNER_RECORD = "namespace_workload_pod:kube_pod_owner:relabel"
# Kubernetes draws generated names from an alphabet without vowels, which tells them from words.
_DRAWN = "[bcdfghjklmnpqrstvwxz2456789]"
_HASH = f"(?:{_DRAWN}{{6,10}}|[0-9a-f]{{7,10}})"
POD_PATTERN = f"(.+?)(?:(-){_HASH}(-)[a-z0-9]{{5}}|(-)(?:{_DRAWN}{{5,15}}|[0-9]+))?"
"""A pod's stem, then the dashes of what its controller added. Python and Prometheus both run it."""
_POD = re.compile(POD_PATTERN, re.DOTALL)
_REVISION = re.compile(f"-{_HASH}$")

_NODE_METRIC = re.compile(r"(kube_node|node|machine|kubelet(?!_volume))_")
_NODE_JOB = re.compile(r"kubelet|cadvisor|node-?exporter|kubernetes-nodes")
WORKLOAD_LABELS = ("workload", "deployment", "statefulset", "daemonset", "cronjob")
OBJECT_LABELS = (
    *WORKLOAD_LABELS,
    "replicaset",
    "job_name",
    "horizontalpodautoscaler",
    "persistentvolumeclaim",
    "poddisruptionbudget",
    "endpoint_name",
)
# The first of each is what Prometheus calls an exporter's own label when the target has one of that name.
NAMESPACE_LABELS = ("exported_namespace", "namespace", "kubernetes_namespace", "k8s_namespace_name")
POD_LABELS = ("exported_pod", "pod", "kubernetes_pod_name", "k8s_pod_name", "k8s.pod.name")
SERVICE_LABELS = ("service", "service_name", "service.name", "app")
# One exporter for everything, beside Prometheus and Alertmanager themselves and Foreshock.
_FEW_COMPONENTS = 4
_NEARLY_ALL = 0.8


@dataclass(frozen=True)
class Layout:
    """What a cluster says of itself. Without it, components come from each series' own labels."""

    workloads: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """By namespace and the stem of a pod's name."""
    nodes: Mapping[str, str] = field(default_factory=dict)
    """By the `instance` of the node's exporter."""
    services: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """The one workload behind a namespace's service or job."""
    targets: Mapping[tuple[str, str], Labels] = field(default_factory=dict)
    """By ("instance", value) and ("job", value): the labels that all such targets share."""


NO_LAYOUT = Layout()


def pod_stem(pod: str) -> str:
    """`orders` for `orders-7d9f8c6b5-x2x4z`, `orders-x2x4z` and `orders-0`."""
    found = _POD.fullmatch(pod)
    return found[1] if found else pod


def pod_family(pod: str) -> str:
    """The stem and the dashes after it: `orders--` for a Deployment's pod, `db-` for a StatefulSet's."""
    found = _POD.fullmatch(pod)
    return "".join(found.groups("")) if found else pod


def first_of(labels: Labels, names: Iterable[str]) -> str:
    return next((value for name in names if (value := labels.get(name))), "")


def namespace_of(labels: Labels) -> str:
    return first_of(labels, NAMESPACE_LABELS) or labels.get("k8s.namespace.name", "")


def subject_of(name: str) -> Subject:
    """What a metric reports on. For a node or an object, a `pod` label is only the exporter's own."""
    if _NODE_METRIC.match(name):
        return "node"
    if name.startswith(("kube_", "kubelet_volume")) and not name.startswith("kube_pod_"):
        return "object"
    return "target"


def layout_of(series: Iterable[tuple[str, Labels]]) -> Layout:
    """From the names and labels of the owner metrics, `kube_pod_info`, `node_uname_info` and `up`."""
    by_name: defaultdict[str, list[Labels]] = defaultdict(list)
    for name, labels in series:
        by_name[name].append(labels)
    workloads = _owners(by_name["kube_pod_owner"]) | _owners(by_name[OWNER_RECORD])
    node_of_pod = {_pod_key(labels): labels.get("node", "") for labels in by_name["kube_pod_info"]}
    nodes: dict[str, str] = {}
    behind: defaultdict[tuple[str, str], set[str]] = defaultdict(set)
    for labels in by_name["node_uname_info"] + by_name["up"]:
        namespace, pod = _pod_key(labels)
        if not pod:
            continue
        if "nodename" in labels or _NODE_JOB.search(labels.get("job", "")):
            node = labels.get("node") or node_of_pod.get((namespace, pod)) or labels.get("nodename")
            if node:
                nodes.setdefault(labels.get("instance", ""), node)
        for label in ("service", "job"):
            if label in labels:
                behind[namespace, labels[label]].add(workloads.get((namespace, pod_stem(pod)), pod_stem(pod)))
    services = {key: min(found) for key, found in behind.items() if len(found) == 1}
    return Layout(workloads, nodes, services, _shared_labels(by_name["up"]))


def component_of(name: str, labels: Labels, group_by: Sequence[str] = (), layout: Layout = NO_LAYOUT) -> str:
    """Empty when the labels say nothing. `name` may be empty, as for an alert."""
    labels = _completed(name, labels, layout)
    if group_by:
        values = [labels.get(label) or _implied(label, name, labels, layout) for label in group_by]
        if any(values):
            return "/".join(filter(None, values))
    if node := _node(name, labels, layout):
        return f"node/{node}"
    if namespace := namespace_of(labels):
        return "/".join(filter(None, (labels.get("cluster"), namespace, _workload(name, labels, layout))))
    return (
        first_of(labels, SERVICE_LABELS)
        or labels.get("workload")
        or pod_stem(first_of(labels, POD_LABELS))
        or "/".join(filter(None, (labels.get("job"), labels.get("instance"))))
    )


def assign_components(
    signals: Iterable[Signal], group_by: Sequence[str] = (), layout: Layout | None = None
) -> tuple[Signal, ...]:
    """The signals with their components. Without `layout`, owner metrics among them are used.

    A signal that has none of the labels in `group_by` follows the default rules, and one whose labels say
    nothing is its own component.
    """
    signals = tuple(signals)
    layout = layout or layout_of((signal.name, signal.labels) for signal in signals)
    return tuple(
        replace(signal, component=component_of(signal.name, signal.labels, group_by, layout) or signal.id)
        for signal in signals
    )


def overlooked_label(signals: Iterable[Signal]) -> str:
    """Among very few components, a label that divides nearly all the signals of a target, or else nothing."""
    members: defaultdict[str, list[Signal]] = defaultdict(list)
    for signal in signals:
        members[signal.component].append(signal)
        if len(members) > _FEW_COMPONENTS:
            return ""
    found = []
    for component, own in members.items():
        if component != f"{own[0].labels.get('job')}/{own[0].labels.get('instance')}":
            continue
        for label, count in Counter(label for signal in own for label in signal.labels).items():
            having = [signal for signal in own if label in signal.labels]
            values, names = {one.labels[label] for one in having}, {one.name for one in having}
            if count >= _NEARLY_ALL * len(own) and min(len(values), len(names)) > 1:
                found.append((-count, -len(values), label))
    return min(found)[-1] if found else ""


def _pod_key(labels: Labels) -> tuple[str, str]:
    return namespace_of(labels), first_of(labels, POD_LABELS)


def _shared_labels(targets: Iterable[Labels]) -> dict[tuple[str, str], Labels]:
    shared: dict[tuple[str, str], Labels] = {}
    for labels in targets:
        for key in ((label, labels[label]) for label in ("instance", "job") if label in labels):
            known = shared.get(key, labels)
            shared[key] = {k: v for k, v in known.items() if labels.get(k) == v and k != "__name__"}
    return shared


def _completed(name: str, labels: Labels, layout: Layout) -> Labels:
    """A rule's `sum by (instance)` drops the target's other labels, and is about that target all the same."""
    if not layout.targets or ("job" in labels and "instance" in labels) or name.startswith("kube_"):
        return labels
    if namespace_of(labels) or first_of(labels, (*SERVICE_LABELS, *POD_LABELS, "node")):
        return labels
    label = "instance" if "instance" in labels else "job"
    return {**layout.targets.get((label, labels.get(label, "")), {}), **labels}


def _owners(series: Iterable[Labels]) -> dict[tuple[str, str], str]:
    votes: defaultdict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for labels in series:
        namespace, pod = _pod_key(labels)
        owner, kind = labels.get("workload") or labels.get("owner_name", ""), labels.get("owner_kind", "")
        # A static pod is "owned" by its node.
        if owner and owner != "<none>" and kind != "Node":
            revised = kind in ("ReplicaSet", "Job") or labels.get("workload_type") == "job"
            votes[namespace, pod_stem(pod)][_REVISION.sub("", owner) if revised else owner] += 1
    return {key: min(count, key=lambda owner: (-count[owner], owner)) for key, count in votes.items()}


def _implied(label: str, name: str, labels: Labels, layout: Layout) -> str:
    return _workload(name, labels, layout) if label == "workload" else ""


def _node(name: str, labels: Labels, layout: Layout) -> str:
    """The Kubernetes node that a series is about, if it is about no workload."""
    instance = labels.get("instance", "")
    node = labels.get("node") or layout.nodes.get(instance, "")
    if subject_of(name) == "node":
        # Outside Kubernetes a host is job/instance, and a `node` label may number a NUMA node.
        named = "" if node.isdigit() else node
        return named or layout.nodes.get(instance, "") or (instance if namespace_of(labels) else "")
    if first_of(labels, OBJECT_LABELS):
        return ""
    job, pod = labels.get("job", ""), first_of(labels, POD_LABELS)
    if _NODE_JOB.search(job) and (not pod or (not name.startswith("container_") and "exporter" in pod)):
        return node or (instance if namespace_of(labels) else "")
    if pod or (first_of(labels, (*SERVICE_LABELS, "job")) and "kube-state-metrics" not in job):
        # An alert on a node carries the pod of kube-state-metrics.
        return node if "kube-state-metrics" in pod and not name else ""
    return node


def _workload(name: str, labels: Labels, layout: Layout) -> str:
    namespace, pod = _pod_key(labels)
    if named := first_of(labels, WORKLOAD_LABELS):
        return layout.workloads.get((namespace, named), named)
    exporter = subject_of(name) == "object" or (not name and "kube-state-metrics" in pod)
    if pod and not exporter:
        return layout.workloads.get((namespace, pod_stem(pod)), pod_stem(pod))
    if named := first_of(labels, OBJECT_LABELS):
        return _REVISION.sub("", named)
    service = first_of(labels, (*SERVICE_LABELS, "job"))
    if (
        exporter
        or name.startswith(("container_", "kube_"))
        or re.search("kubelet|kube-state-metrics", service)
    ):
        return ""
    return layout.services.get((namespace, service), service)
