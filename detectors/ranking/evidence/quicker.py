"""A component suddenly answers far quicker: it may fail fast, or miss the requests that others wait for."""

from detectors.ranking.constants import WEAK
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    fell = traits.of_role(Role.LATENCY) & ~traits.outbound & ~anomalies.harmful & anomalies.moved
    return situation.strongest(anomalies.belief * anomalies.size * fell * (anomalies.found.during > 0))


TERM = EvidenceTerm("quicker", "it answers much faster, and may be failing fast", WEAK, find)
