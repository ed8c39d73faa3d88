"""CPU or throttling rose. Of several such rises, the one that takes the most CPU counts in full."""

from detectors.ranking.constants import STRONG
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    strength = anomalies.strength * (traits.of_role(Role.CPU) & ~traits.host)
    return situation.strongest(strength)


TERM = EvidenceTerm("cpu", "its CPU use rose", STRONG, find)
