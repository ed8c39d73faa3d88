"""Requests to a component fail, and they are a good part of all that fail."""

import numpy as np

from detectors.ranking.constants import MODERATE
from detectors.ranking.losses import losses_of
from detectors.ranking.signals import Role
from detectors.ranking.situation import Finding, Situation, Term


def find(situation: Situation) -> Finding:
    losses = losses_of(situation, Role.ERRORS)
    return Finding(losses.size * np.sqrt(losses.share), losses.row)


TERM = Term("errors", "its requests fail", MODERATE, find)
