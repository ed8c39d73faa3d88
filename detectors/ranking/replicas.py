"""Replicas as each other's baseline: which one differs from its peers, and by how much."""

from dataclasses import dataclass

import numpy as np

from detectors.arrays import Floats, Indices
from detectors.ranking.anomalies import Anomalies, size_of
from detectors.ranking.baselines import LARGEST
from detectors.ranking.constants import COMPARABLE
from detectors.ranking.signals import NOBODY, SYMPTOMS, Role
from detectors.ranking.topology import Topology


@dataclass(frozen=True)
class Oddness:
    """One entry per signal. Only the worst signal of the worst replica of each job and metric is odd."""

    size: Floats
    """From 0 to 1."""
    peer: Indices
    """The same signal of a typical other replica, or NOBODY."""
    replicas: Indices
    """How many replicas were compared."""


def oddness(anomalies: Anomalies, topology: Topology) -> Oddness:
    """Compares the replicas of each job, metric by metric, and returns how far the worst one stands out."""
    traits, count = anomalies.traits, len(anomalies.values)
    odd = Oddness(np.zeros(count), np.full(count, NOBODY), np.zeros(count, dtype=np.intp))
    during = np.where(anomalies.moved, anomalies.typical, anomalies.found.during)
    compared = (
        traits.of_role(*SYMPTOMS, Role.CPU, Role.MEMORY) & ~np.isnan(during) & ~traits.to_unknown_callee
    )
    rows = np.flatnonzero(compared & (traits.replica != NOBODY) & (traits.worse != 0))
    # Failures of a success rate, so that more is always worse.
    best = np.where(np.fmax(during, anomalies.found.level) > 1, 100.0, 1.0)
    badness, before = (
        np.where(traits.is_success, best - values, values * (traits.worse > 0))
        for values in (during, anomalies.found.level)
    )
    group = (topology.job[traits.component] * len(anomalies.peers) + traits.metric)[rows]
    rows, group = (column[np.lexsort((-badness[rows], group))] for column in (rows, group))
    for members in np.split(rows, np.flatnonzero(np.diff(group)) + 1):
        worst_of_each = members[np.sort(np.unique(traits.replica[members], return_index=True)[1])]
        if len(worst_of_each) < 2:
            continue
        row, others = worst_of_each[0], worst_of_each[1:]
        peer = others[len(others) // 2]
        floor = max(np.nan_to_num(anomalies.found.scale[peer]), traits.floor[row], 1 / LARGEST)
        apart = np.log((max(badness[row], 0) + floor) / (max(badness[peer], 0) + floor))
        # A difference that was always there is how these replicas are.
        usual = np.nan_to_num(np.log((np.fmax(before[row], 0) + floor) / (np.fmax(before[peer], 0) + floor)))
        new = np.isnan(anomalies.found.level[row]) or not anomalies.moved[row]
        belief = anomalies.duration[row] * COMPARABLE if new else anomalies.trouble[row]
        odd.size[row] = belief * size_of(np.array(apart - max(usual, 0) - np.log(2)))
        odd.peer[row], odd.replicas[row] = peer, len(worst_of_each)
    return odd
