"""The alert's own symptom shows whatever the cause is, so it says little about its component."""

from detectors.ranking.constants import MODERATE
from detectors.ranking.situation import Finding, Situation, Term


def find(situation: Situation) -> Finding:
    anomalies = situation.anomalies
    return situation.strongest(anomalies.strength * anomalies.echoes_alert)


TERM = Term("echo", "its symptom is the alert itself", -MODERATE, find)
