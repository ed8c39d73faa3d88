"""Far more requests arrive than usual, and no caller that is flooded too sends them."""

from detectors.ranking.constants import DECISIVE
from detectors.ranking.signals import NOBODY, Role
from detectors.ranking.situation import Finding, Situation, Term


def find(situation: Situation) -> Finding:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    flooded = anomalies.strength * traits.of_role(Role.REQUESTS)
    return situation.strongest(flooded * (situation.explained_by == NOBODY))


TERM = Term("flood", "it gets far more requests than usual", DECISIVE, find)
