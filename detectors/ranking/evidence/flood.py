"""Far more requests arrive than usual, and no caller that is flooded too sends them."""

from detectors.ranking.constants import STRONG
from detectors.ranking.signals import NOBODY, Role
from detectors.ranking.situation import Finding, Situation, Term


def find(situation: Situation) -> Finding:
    anomalies, traits = situation.anomalies, situation.anomalies.traits
    # Requests that begin from nothing are something starting up, or a status that is new.
    flooded = anomalies.strength * (
        traits.of_role(Role.REQUESTS) & (anomalies.found.level > anomalies.found.scale)
    )
    return situation.strongest(flooded * (situation.explained_by == NOBODY))


TERM = Term("flood", "it gets far more requests than usual", STRONG, find)
