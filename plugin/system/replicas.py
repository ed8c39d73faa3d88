"""Pods of one component, and components that do the same job."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from connectors.frame import Signal
from plugin.catalog import Catalog
from plugin.system.components import POD_LABELS, first_of, subject_of, unshadowed
from plugin.system.views import View, label_value


def replica_names(signals: Sequence[Signal], views: Sequence[View | None], catalog: Catalog) -> list[str]:
    """For each signal its pod, instance or proxied server; nothing where its component has only one."""
    named = [_replica(signal, view, catalog) for signal, view in zip(signals, views, strict=True)]
    found = defaultdict(set)
    for signal, (kind, name) in zip(signals, named, strict=True):
        if name:
            found[signal.component, kind].add(name)
    return [
        name if len(found[signal.component, kind]) > 1 else ""
        for signal, (kind, name) in zip(signals, named, strict=True)
    ]


def _replica(signal: Signal, view: View | None, catalog: Catalog) -> tuple[str, str]:
    """Returns the kind of the replica's name, and the name.

    Kinds are kept apart, since a proxy and Prometheus name one server differently.
    """
    labels = unshadowed(signal.name, signal.labels)
    for label in catalog.entry(signal.name).replica:
        if value := label_value(labels, label):
            return label, value
    if view and view.type in ("process", "container"):
        name = labels.get("name", view.name) if view.type == "container" else view.name
        if name[-1:].isdigit():
            return view.type, name
    call = signal.call
    by_another = call and signal.component != (call.caller if call.side == "caller" else call.callee)
    if by_another or (view and view.type not in ("service", "exported", "process")):
        return "", ""
    if pod := first_of(labels, POD_LABELS):
        return "pod", pod if subject_of(signal.name) == "target" and not (
            view and view.type == "exported"
        ) else ""
    if signal.name.startswith(("kube", "container_")):
        return "", ""
    return f"job {labels.get('job')}", labels.get("instance", "")


def peers(components: Collection[str], jobs: Mapping[str, str]) -> dict[str, str]:
    """The job of each component that is one of its several instances."""
    instances = defaultdict(list)
    for component in sorted(components):
        if job := jobs.get(component):
            instances[job].append(component)
    return {name: job for job, names in instances.items() if len(names) > 1 for name in names}
