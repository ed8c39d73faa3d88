"""The alert is about this component, which makes it the first suspect when nothing else stands out."""

import numpy as np

from detectors.ranking.constants import WEAK
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues


def find(situation: Situation) -> TermValues:
    anomalies = situation.anomalies
    return situation.strongest(np.arange(len(anomalies.values)) == anomalies.symptom)


TERM = EvidenceTerm("alerted", "the alert is about it", WEAK, find)
