"""A component's requests fail, and its calls to others do not."""

from detectors.ranking.calls import own_share
from detectors.ranking.constants import STRONG
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    share = own_share(situation, Role.ERRORS)
    return TermValues(share.own * (situation.suffering * situation.anomalies.size)[share.row], share.row)


TERM = EvidenceTerm("own_errors", "its dependencies do not explain its errors", STRONG, find)
