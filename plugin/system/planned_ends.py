"""Components that ended on purpose: a Job that succeeded, a scale to zero, a drained node."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from connectors.frame import Frame
from plugin.system.components import POD_LABELS, first_of

PHASE = "kube_pod_status_phase"
CORDON = "kube_node_spec_unschedulable"
JOB_RESULTS = {"kube_job_status_succeeded": "Succeeded", "kube_job_status_failed": "Failed"}
WANTED_REPLICAS = ("kube_deployment_spec_replicas", "kube_statefulset_replicas", "k8s_deployment_desired")
METRICS = (PHASE, CORDON, *JOB_RESULTS, *WANTED_REPLICAS)


def planned_ends(frames: Iterable[Frame]) -> frozenset[str]:
    """Returns the components that these frames show to have ended on purpose."""
    frames = list(frames)
    unready: dict[str, float] = {}
    cordoned: dict[str, float] = {}
    latest: defaultdict[str, list[tuple[float, float, bool]]] = defaultdict(list)
    ended = set()
    for frame, row, present in _series(frames):
        signal, times, values = frame.signals[row], frame.times[present], frame.values[row, present]
        if signal.name in WANTED_REPLICAS and values[-1] == 0:
            ended.add(signal.component)
        elif signal.name == CORDON and values[-1] > 0:
            cordoned[signal.component] = times[np.argmax(values > 0)]
        elif signal.meaning.topic == "ready" and signal.meaning.worse < 0 and values[-1] == 0:
            unready[signal.component] = times[np.argmax(values == 0)]
        elif values[-1] > 0 and (result := JOB_RESULTS.get(signal.name) or signal.labels.get("phase")):
            # Pods that are folded into one signal cannot say which of them is the newest.
            born = times[0] if first_of(signal.labels, (*POD_LABELS, "job_name")) else -np.inf
            latest[signal.component].append((times[-1], born, result == "Succeeded"))
    for component, runs in latest.items():
        newest = max(run[:2] for run in runs)
        if all(succeeded for *when, succeeded in runs if tuple(when) == newest):
            ended.add(component)
    # A node that was cordoned because it had failed is no planned end.
    return frozenset(ended | {node for node, at in cordoned.items() if at <= unready.get(node, np.inf)})


def _series(frames: Iterable[Frame]) -> Iterator[tuple[Frame, int, np.ndarray]]:
    for frame in frames:
        for row, signal in enumerate(frame.signals):
            if signal.name in METRICS or signal.name == "kube_node_status_condition":
                present = np.flatnonzero(~np.isnan(frame.values[row]))
                if len(present):
                    yield frame, row, present
