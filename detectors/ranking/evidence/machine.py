"""A whole machine is short of CPU, memory or disk, and none of its tenants shows the same."""

import numpy as np

from detectors.ranking.constants import STRONG
from detectors.ranking.signals import RESOURCES, Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    short = anomalies.strength * traits.of_role(*RESOURCES)
    tenants = np.zeros(len(Role))
    np.maximum.at(tenants, traits.role, short * ~traits.host)
    # One resource drags others along: a process that leaks or writes keeps its machine's disk busy.
    shown = np.maximum(tenants[traits.role], tenants.max() / 2)
    # Some exports repeat a machine's figure for each service on it.
    rows = np.flatnonzero(short * traits.host)
    course = np.column_stack([traits.metric[rows], anomalies.found.level[rows], anomalies.found.during[rows]])
    _, same, copies = np.unique(course, axis=0, return_inverse=True, return_counts=True)
    short[rows] /= copies[same.ravel()]
    return situation.strongest(short * traits.host * (1 - shown))


TERM = EvidenceTerm("machine", "the machine is short of a resource", STRONG, find)
