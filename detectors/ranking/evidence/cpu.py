"""CPU or throttling rose. Of several such rises, the one that takes the most CPU counts in full."""

from detectors.ranking.constants import STRONG
from detectors.ranking.signals import Role
from detectors.ranking.situation import Finding, Situation, Term


def find(situation: Situation) -> Finding:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    strength = anomalies.strength * (traits.of_role(Role.CPU) & ~traits.host)
    return situation.strongest(strength)


TERM = Term("cpu", "its CPU use rose", STRONG, find)
