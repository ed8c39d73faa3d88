"""What a series' target labels name: a Kubernetes workload or node, else a service, an app or a target.

A series that is about something other than its target is a view of that thing: see `views`.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from connectors.frame import Signal

Labels = Mapping[str, str]
Subject = Literal["node", "object", "target"]

OWNER_RECORD = "namespace_workload_pod:kube_pod_owner:relabel"
CLAIM_INFO = "kube_pod_spec_volumes_persistentvolumeclaims_info"
# Kubernetes draws generated names from an alphabet without vowels, which tells them from words.
_DRAWN = "[bcdfghjklmnpqrstvwxz2456789]"
_HASH = f"(?:{_DRAWN}{{6,10}}|[0-9a-f]{{7,10}})"
POD_PATTERN = f"(.+?)(?:(-){_HASH}(-)[a-z0-9]{{5}}|(-)(?:{_DRAWN}{{5,15}}|[0-9]+))?"
"""A pod's stem, then the dashes of what its controller added. Python and Prometheus both run it."""
_POD = re.compile(POD_PATTERN, re.DOTALL)
_REVISION = re.compile(f"-{_HASH}$")
_ORDINAL_CLAIM = re.compile(r"[^-]+-(.+)-\d+")
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")

_NODE_METRIC = re.compile(r"(kube_node|node|machine|kubelet(?!_volume))_")
_NODE_JOB = re.compile(r"kubelet|cadvisor|node-?exporter|kubernetes-nodes")
_CONTROLLERS = ("deployment", "statefulset", "daemonset", "cronjob")
WORKLOAD_LABELS = ("workload", *_CONTROLLERS, *(f"k8s_{kind}_name" for kind in _CONTROLLERS))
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
_TARGET_LABELS = ("job", "instance", "namespace", "pod", "service", "container", "endpoint", "node", "app")
# One exporter for everything, beside Prometheus and Alertmanager themselves and Foreshock.
_FEW_COMPONENTS = 4
_NEARLY_ALL = 0.8


@dataclass(frozen=True)
class Layout:
    """A cluster's workloads, nodes and targets. Without it, components come from each series' labels."""

    workloads: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """By namespace and the stem of a pod's name."""
    nodes: Mapping[str, str] = field(default_factory=dict)
    """By the `instance` of the node's exporter."""
    services: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """The one workload behind a namespace's service or job."""
    targets: Mapping[tuple[str, str], Labels] = field(default_factory=dict)
    """By ("instance", value) and ("job", value): the labels that all such targets share."""
    claims: Mapping[tuple[str, str], frozenset[str]] = field(default_factory=dict)
    """The workloads that mount a namespace's volume claim."""
    resources: Mapping[tuple[str, str], Labels] = field(default_factory=dict)
    """By job and instance: what OpenTelemetry's `target_info` says of a service that is not scraped."""
    members: Sequence[tuple[str, Labels]] = field(default=(), compare=False)
    """The names and labels of the series that list targets, machines and pods."""


NO_LAYOUT = Layout()


def pod_stem(pod: str) -> str:
    """Returns a pod's name without its generated end: `orders` for `orders-7d9f8c6b5-x2x4z` or `orders-0`."""
    found = _POD.fullmatch(pod)
    return found[1] if found else pod


def pod_family(pod: str) -> str:
    """The stem and the dashes after it: `orders--` for a Deployment's pod, `db-` for a StatefulSet's."""
    found = _POD.fullmatch(pod)
    return "".join(found.groups("")) if found else pod


def pod_revision(pod: str) -> str:
    """The ReplicaSet of a Deployment's pod, `orders-7d9f8c6b5`. Empty for any other pod."""
    return pod.rpartition("-")[0] if pod_family(pod).endswith("--") else ""


def first_of(labels: Labels, names: Iterable[str]) -> str:
    for name in names:
        if value := labels.get(name):
            return value
    return ""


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
    """Returns the layout that `up`, `target_info` and Kubernetes' info and owner metrics show."""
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
    claims = defaultdict(set)
    for labels in by_name[CLAIM_INFO]:
        namespace, stem = namespace_of(labels), pod_stem(first_of(labels, POD_LABELS))
        claims[namespace, labels.get("persistentvolumeclaim", "")].add(workloads.get((namespace, stem), stem))
    scraped = set(map(target_of, by_name["up"]))
    infos = [unshadowed("", labels) for labels in by_name["target_info"]] if scraped else []
    listing = ("up", "target_info", "node_uname_info", "kube_pod_info")
    return Layout(
        workloads,
        nodes,
        services,
        _shared_labels(by_name["up"]),
        {key: frozenset(found) for key, found in claims.items()},
        {target_of(labels): _resource(labels) for labels in infos if target_of(labels) not in scraped},
        [(name, labels) for name in listing for labels in by_name[name]],
    )


def target_of(labels: Labels) -> tuple[str, str]:
    return labels.get("job", ""), labels.get("instance", "")


def unshadowed(name: str, labels: Labels) -> Labels:
    """The labels that a series had before a collector, a gateway or a federation passed it on."""
    if "exported_job" not in labels:
        return labels
    # Kubernetes' exporters set `namespace` and `pod` themselves; on other series they are the relay's.
    relays = ("job", "instance") if name.startswith(("kube_", "container_")) else _TARGET_LABELS
    own = {label: value for label, value in labels.items() if label not in relays}
    if "pod" not in labels:
        own |= {label: labels[label] for label in ("service", "app") if label in labels}
    return own | {x.removeprefix("exported_"): v for x, v in labels.items() if x.startswith("exported_")}


def component_of(name: str, labels: Labels, group_by: Sequence[str] = (), layout: Layout = NO_LAYOUT) -> str:
    """Returns the component that a series' labels name, or nothing. `name` is empty for an alert."""
    if group_by and (chosen := grouped(name, labels, group_by, layout)):
        return chosen
    pushed = "exported_job" in labels and subject_of(name) != "node"
    labels = _completed(name, unshadowed(name, labels), layout)
    if (resource := layout.resources.get(target_of(labels))) is not None:
        labels, pushed = {**resource, **labels}, True
    if node := _node(name, labels, layout):
        return f"node/{node}"
    if namespace := namespace_of(labels):
        return "/".join(filter(None, (labels.get("cluster"), namespace, _workload(name, labels, layout))))
    job, instance = target_of(labels)
    # A service that pushes its metrics makes up a new instance at each start.
    lasting = "" if job and (pushed or _UUID.fullmatch(instance)) else instance
    return (
        first_of(labels, SERVICE_LABELS)
        or labels.get("workload")
        or pod_stem(first_of(labels, POD_LABELS))
        or "/".join(filter(None, (job, lasting)))
    )


def grouped(name: str, labels: Labels, group_by: Sequence[str], layout: Layout = NO_LAYOUT) -> str:
    """The component that `group_by` gives. Empty for a series that has none of those labels."""
    labels = _completed(name, labels, layout)
    values = [labels.get(label) or _implied(label, name, labels, layout) for label in group_by]
    return "/".join(filter(None, values))


def overlooked_label(signals: Iterable[Signal]) -> str:
    """Returns a label to suggest for `--group-by`, or nothing.

    There must be very few components, and the label must divide nearly all the signals of one target.
    """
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


def _resource(labels: Labels) -> Labels:
    place = (*NAMESPACE_LABELS, "k8s.namespace.name", *POD_LABELS, *WORKLOAD_LABELS)
    in_cluster = first_of(labels, (*POD_LABELS, *WORKLOAD_LABELS))
    return {label: labels[label] for label in place if label in labels and in_cluster}


def _shared_labels(targets: Iterable[Labels]) -> dict[tuple[str, str], Labels]:
    shared: dict[tuple[str, str], Labels] = {}
    for labels in targets:
        for key in ((label, labels[label]) for label in ("instance", "job") if label in labels):
            known = shared.get(key, labels)
            shared[key] = {k: v for k, v in known.items() if labels.get(k) == v and k != "__name__"}
    return shared


def _completed(name: str, labels: Labels, layout: Layout) -> Labels:
    """Returns the labels with those of their target that a rule's `sum by (instance)` has dropped."""
    if not layout.targets or ("job" in labels and "instance" in labels) or name.startswith("kube_"):
        return labels
    if namespace_of(labels) or first_of(labels, (*SERVICE_LABELS, *POD_LABELS, "node")):
        return labels
    label = "instance" if "instance" in labels else "job"
    return {**layout.targets.get((label, labels.get(label, "")), {}), **labels}


def _owners(series: Iterable[Labels]) -> dict[tuple[str, str], str]:
    """Returns the workload of each namespace and pod stem, from owner metrics."""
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
    if name.startswith("kube_endpoint_") and (named := labels.get("endpoint", "")):
        return layout.services.get((namespace, named), named)
    if claim := labels.get("persistentvolumeclaim"):
        return _workload_mounting(namespace, claim, layout)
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


def _workload_mounting(namespace: str, claim: str, layout: Layout) -> str:
    """The workload that mounts the claim; the claim itself when that is unknown, or several do."""
    if mounting := layout.claims.get((namespace, claim)):
        return min(mounting) if len(mounting) == 1 else claim
    # A StatefulSet names its claims TEMPLATE-POD, and either part may hold dashes.
    words = pod_stem(claim).split("-")
    for at in range(1, len(words)):
        if workload := layout.workloads.get((namespace, "-".join(words[at:]))):
            return workload
    return found[1] if (found := _ORDINAL_CLAIM.fullmatch(claim)) else claim
