"""The one thing to look at next, for kinds of fault that belong to no single metric."""

import shlex
from collections.abc import Iterable

from connectors.frame import Signal

_NEXT_STEPS = {
    "deploy": "Compare the new version's log with the old one's, or roll it back.",
    "rollout": "See what changed with `kubectl -n {namespace} rollout history {kind}/{name}`.",
    "reload": "Compare the new configuration with the last one.",
    "slow_replica": "Take that replica out of rotation, and compare its node and version with the others'.",
    "bad_replica": "Take that replica out of rotation, and read its log.",
    "slow_path": "Check the network, and any proxy or sidecar between the two.",
    "slow_dependency": "Check its own status page or log.",
    "flood": "Find the callers and routes that grew in the access log.",
    "frozen": "Look for a stopped or hung process with `ps -eo pid,stat,wchan,cmd`.",
    "stopped_consumer": "Read the end of the consumer's log.",
    "pool_exhausted": "Look for connections that are held for long, or never returned.",
    "connections_exhausted": "Find the client that holds the most connections.",
    "descriptors_exhausted": "See what the process holds open with `lsof -p PID`.",
    "disk_full": "Find what grew with `du -xh --max-depth=2` on that volume.",
    "memory_leak": "Take a heap profile before the process is restarted.",
    "blind_spot": "Restart the exporter. What it reports on cannot be seen meanwhile.",
}
_WORKLOAD_KINDS = ("deployment", "statefulset", "daemonset")


def next_step_for(kind: str, /, **names: str) -> str:
    """The advice for a kind of diagnosis, or nothing. `names` fill its command, quoted for a shell."""
    return _NEXT_STEPS.get(kind, "").format(**{key: shlex.quote(name) for key, name in names.items()})


def workload_of(signals: Iterable[Signal]) -> dict[str, str]:
    """The namespace, kind and name of the Kubernetes workload that these signals name, or nothing."""
    for labels in (signal.labels for signal in signals if "namespace" in signal.labels):
        for kind in _WORKLOAD_KINDS:
            if kind in labels:
                return {"namespace": labels["namespace"], "kind": kind, "name": labels[kind]}
    return {}
