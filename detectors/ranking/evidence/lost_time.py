"""Much of the time that requests lost was spent here: the rise in latency, times the requests."""

import numpy as np

from detectors.ranking.constants import MODERATE
from detectors.ranking.losses import losses_of
from detectors.ranking.signals import Role
from detectors.ranking.situation import Finding, Situation, Term


def find(situation: Situation) -> Finding:
    losses = losses_of(situation, Role.LATENCY)
    return Finding(losses.size * np.sqrt(losses.share), losses.row)


TERM = Term("lost_time", "requests lose much time in it", MODERATE, find)
