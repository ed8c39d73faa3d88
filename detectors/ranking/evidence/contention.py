"""A component shows lock waits, scans, evictions or replication lag, which arise in it and not elsewhere."""

from detectors.ranking.constants import STRONG
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    own = traits.of_role(Role.CONTENTION, Role.EVICTIONS) & ~traits.host
    return situation.strongest(anomalies.strength * own)


TERM = EvidenceTerm("contention", "it shows trouble of its own ({signal})", STRONG, find)
