"""Requests to a component fail, and they are a good part of all that fail."""

import numpy as np

from detectors.ranking.constants import MODERATE
from detectors.ranking.losses import losses_of
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    losses = losses_of(situation, Role.ERRORS)
    return TermValues(losses.size * np.sqrt(losses.share), losses.row)


TERM = EvidenceTerm("errors", "its requests fail", MODERATE, find)
