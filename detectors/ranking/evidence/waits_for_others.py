"""A component's calls to others got about as much slower as it did."""

from detectors.ranking.calls import own_share
from detectors.ranking.constants import MODERATE
from detectors.ranking.losses import losses_of
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    share = own_share(situation, Role.LATENCY)
    return TermValues(share.awaited * losses_of(situation, Role.LATENCY).size, share.row)


TERM = EvidenceTerm("waits_for_others", "it is waiting for a slow dependency", -MODERATE, find)
