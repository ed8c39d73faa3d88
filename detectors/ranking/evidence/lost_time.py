"""Much of the time that requests lost was spent here: the rise in latency, times the requests."""

import numpy as np

from detectors.ranking.constants import MODERATE
from detectors.ranking.losses import losses_of
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    losses = losses_of(situation, Role.LATENCY)
    return TermValues(losses.size * np.sqrt(losses.share), losses.row)


TERM = EvidenceTerm("lost_time", "requests spend much more time in it", MODERATE, find)
