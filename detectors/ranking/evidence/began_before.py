"""A component's trouble was there before the incident began, and did not build up towards it."""

import numpy as np

from detectors.ranking.constants import FEW, WEAK
from detectors.ranking.situation import Finding, Situation, Term


def find(situation: Situation) -> Finding:
    anomalies = situation.anomalies
    lead = np.clip((anomalies.first - anomalies.found.onset - 1) / FEW, 0, 1) * ~anomalies.builds_up
    early = situation.strongest(anomalies.strength * lead)
    return Finding(np.maximum(early.value - situation.best(anomalies.strength * (1 - lead)), 0), early.row)


TERM = Term("began_before", "it was already so before the incident", -WEAK, find)
