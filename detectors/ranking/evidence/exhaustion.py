"""A resource reached its limit, even if it filled so steadily that it never deviated."""

import numpy as np

from detectors.ranking.constants import DECISIVE
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    anomalies = situation.anomalies
    return situation.strongest(np.where(anomalies.exhausted, anomalies.novelty * anomalies.timing, 0))


TERM = EvidenceTerm("exhaustion", "one of its resources reached its limit", DECISIVE, find)
