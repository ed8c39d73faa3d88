"""A component's anomaly is the alert's own symptom.

That shows whatever the cause, so it counts against it.
"""

from detectors.ranking.constants import MODERATE
from detectors.ranking.losses import rivalry
from detectors.ranking.signals import Role
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    anomalies = situation.anomalies
    role = Role.UNKNOWN if anomalies.symptom is None else Role(anomalies.traits.role[anomalies.symptom])
    return situation.strongest(anomalies.strength * anomalies.echoes_alert * rivalry(situation, role))


TERM = EvidenceTerm("echo", "its anomaly is the alert itself", -MODERATE, find)
