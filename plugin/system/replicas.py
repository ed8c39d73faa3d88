"""Pods of one component, and components that do the same job."""

from collections import defaultdict
from collections.abc import Sequence

from connectors.frame import Signal
from plugin.system.components import POD_LABELS, first_of, subject_of


def replica_names(signals: Sequence[Signal]) -> list[str]:
    """For each signal its pod or instance, or nothing where its component has only one."""
    pods = [
        first_of(signal.labels, POD_LABELS) if subject_of(signal.name) == "target" else ""
        for signal in signals
    ]
    with_pods = {signal.component for signal, pod in zip(signals, pods, strict=True) if pod}
    names = [
        pod if signal.component in with_pods else first_of(signal.labels, ("exported_instance", "instance"))
        for signal, pod in zip(signals, pods, strict=True)
    ]
    found = defaultdict(set)
    for signal, name in zip(signals, names, strict=True):
        if name:
            found[signal.component].add(name)
    return [name if len(found[s.component]) > 1 else "" for s, name in zip(signals, names, strict=True)]


def jobs_of(signals: Sequence[Signal]) -> dict[str, str]:
    """The job of each component that is one of its several instances."""
    instances = defaultdict(set)
    for signal in signals:
        job = signal.labels.get("job", "")
        if job and signal.component == f"{job}/{signal.labels.get('instance')}":
            instances[job].add(signal.component)
    return {name: job for job, names in instances.items() if len(names) > 1 for name in sorted(names)}
