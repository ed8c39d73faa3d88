"""A resource is in trouble, and the same component's requests suffer with it."""

from detectors.ranking.constants import MODERATE
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    short = situation.strongest(
        anomalies.strength
        * (traits.of_role(Role.CPU, Role.MEMORY, Role.DISK, Role.DISK_IO, Role.CONTENTION) & ~traits.host)
    )
    return TermValues(short.value * situation.best(situation.suffering * anomalies.size), short.row)


TERM = EvidenceTerm("corroborated", "a resource and its requests got worse together", MODERATE, find)
