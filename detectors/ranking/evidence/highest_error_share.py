"""The largest share of requests fails here. A caller passes on its callee's failures among sound requests."""

from detectors.ranking.constants import MODERATE
from detectors.ranking.losses import losses_of
from detectors.ranking.signals import Role
from detectors.ranking.situation import Finding, Situation, Term


def find(situation: Situation) -> Finding:
    losses = losses_of(situation, Role.ERRORS)
    return Finding(losses.size * losses.steepness, losses.row)


TERM = Term("highest_error_share", "the largest share of requests fails in it", MODERATE, find)
