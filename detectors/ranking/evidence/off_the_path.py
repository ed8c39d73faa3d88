"""A component is on the map, but no path leads from it to the alert's component."""

import numpy as np

from detectors.ranking.constants import WEAK
from detectors.ranking.signals import NOBODY
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues
from detectors.ranking.topology import reachable


def find(situation: Situation) -> TermValues:
    anomalies, topology = situation.anomalies, situation.topology
    value = np.zeros(situation.components)
    if anomalies.symptom is not None:
        alerted = topology.job == topology.job[anomalies.traits.component[anomalies.symptom]]
        if alerted[topology.calls].any():
            # A caller can flood or misroute, and so reaches its callees too.
            near = reachable(topology.dependencies, alerted) | reachable(topology.calls[:, ::-1], alerted)
            value[topology.calls] = ~near[topology.calls]
    return TermValues(value * situation.best(anomalies.strength), np.full(situation.components, NOBODY))


TERM = EvidenceTerm("off_the_path", "the service map has no path from it to the alert", -WEAK, find)
