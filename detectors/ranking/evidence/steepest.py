"""Latency rose by the largest factor here. A caller sees its callee's delay diluted by its own work."""

import numpy as np

from detectors.ranking.constants import STRONG
from detectors.ranking.losses import losses_of
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    losses = losses_of(situation, Role.LATENCY)
    return TermValues(losses.size * np.sqrt(losses.steepness), losses.row)


TERM = EvidenceTerm("steepest", "its latency rose steeply", STRONG, find)
