"""T-RCA finds a root in a component, and a way from it to the alert's signal."""

from detectors.ranking.constants import MODERATE
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    return situation.strongest(situation.anomalies.strength * situation.explains_alert)


TERM = EvidenceTerm("root", "the alert is traced to it", MODERATE, find)
