"""A disk fills or is far busier than usual."""

from detectors.ranking.constants import MODERATE
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    return situation.strongest(anomalies.strength * (traits.of_role(Role.DISK, Role.DISK_IO) & ~traits.host))


TERM = EvidenceTerm("disk", "its disk use rose", MODERATE, find)
