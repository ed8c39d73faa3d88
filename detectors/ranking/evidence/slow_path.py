"""Calls to or from a component lose time on the way, as their two ends' timings show."""

import numpy as np

from detectors.ranking.constants import MODERATE
from detectors.ranking.situation import EvidenceTerm, Situation, TermValues, shares


def find(situation: Situation) -> TermValues:
    anomalies = situation.anomalies
    seconds = anomalies.seconds * situation.suffering
    weight = np.sqrt(shares(seconds, seconds.max()))
    return situation.strongest(situation.suffering * anomalies.size * weight * anomalies.lost_on_the_way)


TERM = EvidenceTerm("slow_path", "calls to or from it are delayed in transit", MODERATE, find)
