"""A consumer stopped working while a backlog grows."""

import numpy as np

from detectors.ranking.constants import DECISIVE, FEW, MINOR, USUAL_SHARE
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues, shares


def find(situation: Situation) -> TermValues:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    rows = np.flatnonzero(traits.of_role(Role.WORK) & (anomalies.found.level > 0) & anomalies.moved)
    level, values = anomalies.found.level[rows], anomalies.values[rows]
    # A slow rate is noisy, and zero may lie within its noise. What tells is how seldom it idles.
    left = shares(np.fmax.reduce(values[:, max(anomalies.first, values.shape[1] - FEW) :], axis=1), level)
    idle = values[:, : anomalies.first][:, anomalies.healthy] < MINOR * level[:, None]
    stopped = np.zeros(len(traits.role))
    stopped[rows] = (1 - left) ** 2 / (1 + (idle.sum(axis=1) / max(idle.shape[1], 1) / USUAL_SHARE) ** 2)
    # Without a backlog, there may simply be nothing to do.
    return situation.strongest(stopped * (anomalies.strength * traits.of_role(Role.BACKLOG)).max())


TERM = EvidenceTerm("stopped_work", "it stopped working while a backlog grows", DECISIVE, find)
