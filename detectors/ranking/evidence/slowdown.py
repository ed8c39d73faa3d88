"""Requests to a component got slower."""

from detectors.ranking.constants import WEAK
from detectors.ranking.losses import losses_of
from detectors.ranking.signals import Role
from detectors.ranking.situation import Finding, Situation, Term


def find(situation: Situation) -> Finding:
    losses = losses_of(situation, Role.LATENCY)
    return Finding(losses.size, losses.row)


TERM = Term("slowdown", "it got slower", WEAK, find)
